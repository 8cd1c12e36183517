"""Every empirical constant of the readers, with its reason."""

# Text

HEADER_ROWS = 200  # titles and notes above a header are far shorter
DECIMAL_ROWS = 2000  # enough of the other columns to show which decimal mark a table uses
UTF16_ZERO_SHARE = 0.25  # half of the bytes of UTF-16 digits are zero, and none of any other text
CONTROL_SHARE = 0.02  # random bytes have 3% of the lowest control characters, and text next to none
STRAY_BYTE_SHARE = 1 / 3  # of the characters beyond ASCII; UTF-8 with a few stray bytes has fewer

# Columns

IDENTIFIER_SHARE = 0.1  # with more distinct values for each row, a column numbers points and not groups
FEW_CODES = 20  # so few distinct numbers may well be codes for types, in any table
FEW_MARKS = 5  # spatstat's numeric marks are measurements, so fewer of these pass for codes
REPEATED_STEMS = 0.1  # a larger share of stems seen in two censuses is no slip in the records

# Groups of rows that may be separate maps

SMALLEST_GROUPS = 0.4  # groups for each row; smaller ones are mostly single points, which have no extent
BODY_TAIL = 0.1  # a group's box leaves out this share at each end, so that wild coordinates decide nothing
STACKED_AREA = 1.3  # tiles' boxes add up to about the whole box, and two overlaid images' to twice that
SCATTERED_AREA = 0.25  # groups that fill less of their joint box are separate plots
OVERLAID_AREA = 0.4  # of the smaller box; neighbouring tiles share a strip at most
COMPARED_GROUPS = 1000  # a sample that bounds the work of comparing each box with each other

# Coordinates

NO_DATA_SIZE = 1e35  # GIS programs write the largest float for "no data"
DEGREES_TAIL = 0.02  # left out at each end, so that placeholders do not hide degrees
DEGREES_OFFSET = 1.5  # in spans; a plot in lengths starts near the origin, and a place on Earth seldom does
DEGREES_SPAN = 5  # a smaller region that far from the origin is much likelier to be in degrees than not
MOST_DISTORTION = 0.01  # of a distance; national grids and UTM stay below it, and lags are coarser
FARTHEST_SHARE = 0.01  # of the points, which may be misplaced and must not decide on a projection
SCALE_SAMPLE = 1000  # points at which a projection's scale is measured, which varies slowly
OUTLINE_PIECES = 500  # to an outline's width, so that its sides can bend when it is projected

# Given windows

SLIP_AREA = 1e-3  # of an outline's area; a smaller tangle or overlap is a slip of the pen
SPAN_POINTS = (20, 100)  # with fewer than the first, the span says nothing; below the second, little
LEAST_SPAN = (0.2, 0.7)  # of the window's area, for those two counts; chance seldom leaves more empty
FILLED_SIDE = 0.95  # points that span this much of an outline's width and height are in its unit

# Placeholders

PLACEHOLDERS = (0, -1, -9, -99, -999, -9999, -99999, -999999, 999, 9999, 99999, 999999, 9999999)
PLACEHOLDER_HEAP = 3  # times the usual count at a location, which rounded coordinates do not reach
PLACEHOLDER_TAIL = 0.001  # left out at each end of the range that a placeholder must lie beyond
PLACEHOLDER_SPACINGS = 30  # the gap to that range, in mean spacings, which chance does not leave
PLACEHOLDER_GAP = (0.05, 2)  # the least and the most of that gap, in ranges
ZERO_GAP = 0.5  # in ranges, for a lone zero, since most plots begin there

# Inferred windows

FEWEST_POINTS = 5  # a point and four neighbours, which is the least that gives a spacing
OUTLINE_SAMPLE = 3000  # points, which fix a coarse outline and triangulate quickly
CORNER_POINTS, CORNER_SPACINGS = 100, 10  # so many points come within so many spacings of a true corner
COLLINEAR_POINTS = 1e-6  # of their length; points with less width lie on a line, but for rounding
SAME_FRAME = 0.95  # of the joint rectangle, which the images of one instrument all fill
REMOTE_SIZES = 5  # a point this many times the body's size away is no part of the survey
STRAY_SPACINGS, STRAY_QUANTILE = 2, 0.9  # a gap of twice a sparse point's spacing sets a point apart
STRAY_SIZE = 0.02  # of the body's size at least, so that dense clusters do not make strays of their fringe
COMPANY_SIZE = 0.1  # of the body's size, within which a settled point has four neighbours
HULL_GAPS = 1.5  # a point this close to the settled points' hull is one of them
HULL_SLACK = (0.06, 8)  # a + b log(n) / n of a box lies outside the hull; b is 3 for random points
FINE_SPACINGS, FINE_QUANTILE = 4, 0.99  # a side this much longer than nearly any spacing crosses a real gap
BAY_WIDTH = 0.2  # of the hull's width; narrower gaps are left in, since clustering makes them too
BAY_AREA = (0.1, 0.95)  # of the hull; an outline with less is around clusters, and with more adds nothing
WINDING = 1.8  # times the hull's perimeter; a longer outline runs around clusters
FILLED_OUTLINE = 0.75  # of a coarse outline, which a fine one fills if it is around a region

# Covariates

MISSING_PIXELS = (-9999.0, -99999.0, -32768.0)  # what programs write for a missing pixel without saying so
MISSING_PIXEL_SIZE = 9e36  # netCDF's default fill for floats, and the largest float32, lie beyond it
MISSING_DEPTH, SHALLOW = -999, -500  # the first is also a depth of the sea, unless all else is above this
GRID_TOLERANCE = 0.01  # of a pixel; edges that differ by less are the same but for rounding
GRID_SPLITS = (1, 2, 3, 4)  # finer splits of a pixel would multiply the memory for little gain
ROUNDED_POSITION = 1e-5  # of a grid's width, which is above the rounding of float32
LEAST_FILLED_GRID = 0.02  # scattered samples fill less of the grid that their coordinates span
LEAST_PIXELS_IN_LINE = 1.2  # on average; scattered samples have a row and a column each
PIXEL_GAPS = (1.9, 2.9)  # in steps: one absent pixel, and two or more, allowing for rounding
FEW_VALUES = 10  # a column of text with no more distinct values or numbers holds categories
