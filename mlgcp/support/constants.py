"""Every empirical constant that bears on a result, with its reason.

Limits on size are in `limits`. Numbers that only set speed or looks stay beside the code that they tune.
"""

# Windows and trends

OVERLAP_STEP = 0.015  # of a polygon's area / perimeter; it keeps the edge correction's error below 0.3%
MOST_MISSING = 0.25  # of the window; filling gaps from the nearest pixel makes sense only for a small part
CELLS_PER_BANDWIDTH = 20  # a smoothed trend is then nearly constant within a cell
SMOOTHING_CELLS = 2**20  # at most, which bounds the time of its FFTs
# Imagined points at the mean intensity. Pairs are weighted by 1 / intensity, so a lone point, left out of
# its own smoothed trend, must not get zero.
PRIOR_POINTS = 1.0
COLLINEAR = 1e-6  # a direction of the standardised covariates this much shorter than the longest is rounding
LEAST_INFORMATION = 1e-3  # with less in some direction, the trend's likelihood has no usable maximum
POOR_TREND = 2.0  # a sum of 1 / intensity this many times off the window's area is more than noise
POOR_EFFECTIVE_SHARE = 0.1  # where a type's points weigh as fewer than this share, a handful decide its g

# Repeated locations

REPEATED_SHARE, FEW_REPEATS = 0.02, 5  # up to either, repeats are too few to pass for clustering
SMALLEST_HEAP, HEAP_RATIO = 10, 5  # a heap has this many points, and this many times a well-filled location's

# Simulation

EMBEDDING_TOLERANCE = 2e-3  # the most that wrapping, or dropping eigenvalues, may change any correlation
# The Gaussian family's eigenvalues fall faster than any power, into rounding errors that differ between
# processors and that a square root magnifies. Those below this share of the largest are set to zero.
LEAST_EIGENVALUE = 1e-8
CELLS_PER_SHORTEST_SCALE = 4  # the error in log g is then at most a fortieth of the variance
MOST_CELLS_PER_SCALE = 16  # finer cells add nothing to a long-range field, and would need a huge torus
FEWEST_CELLS_ACROSS = 128  # so that cells do not show on a map
SIMULATION_CELLS = 2**22  # at most by default, which draws a field in a fraction of a second
RESAMPLING_CELLS = 2**20  # for hundreds of draws, from fits whose shortest scale is often on its bound

# Default lags

REACH_IN_WIDTHS = 0.25  # beyond a quarter of the window, the edge correction takes over
REACH_IN_SPACINGS = 8  # in a large window, the points' own spacing sets the scale of interest
MOST_DEFAULT_PAIRS = 1e10  # some seconds of counting
PAIRS_IN_FIRST_ANNULUS = 5  # of a typical type; with fewer, log g is mostly noise
ANNULI = (8, 25)  # enough to show a curve, and no more than the paper's

# Fitting

TOLERANCE = 1e-7  # of the stationarity residual; a hundredfold tighter one changes no choice of q or λ
SEARCH_TOLERANCE = 1e-4  # for fits that are only compared, or that start another
FIRST_START_LOADINGS, FIRST_START_SCALES = 0.05, (0.04, 0.6)  # near the paper's; scales in last lags
LATER_START_LOADINGS = 0.3  # small loadings tend to end in the same few minima
LOADINGS_PER_BATCH, BATCH_OF_STARTS = 8000, (16, 128)  # small problems have more minima, and cheaper starts
MOST_BATCHES, CONFIRMATIONS = 4, 4  # a minimum that several starts reach is seldom beaten by a later one
SAME_OBJECTIVE, SAME_CORRELATION = 1e-3, 0.05  # differences that no reader of the fit would notice

# The estimate and criterion of `analyse`. Those without a reason in theory were set on simulations that
# include the paper's two designs.

PRIOR_PAIRS = 0.5  # seen and expected, so that an empty cell counts as evidence rather than drops out
EXPOSURE_RINGS, EXPOSURE_CELLS_ACROSS = 12, 200  # exposure to the edge is smooth, so a coarse grid serves
LEAST_OVERLAP, MOST_EXPOSURE = 0.05, 2.0  # beyond these, the correction would add more noise than it removes
NOTABLE_DIP = 0.1  # in log g of all points together; a shallower dip is no hard core worth leaving out
CLEAR_SCORE = 3  # standard deviations of a count, which chance exceeds about once in a thousand
FEW_POINTS = 50  # a type with fewer counts for less in averages over types
GUESSED_SCALE, GUESSED_VARIANCE = 1 / 8, 0.05  # of the last lag, and of g; they weight only the first fit
ONE_SIDED_SHARE = 0.2  # of a type's variance, left after averaging over the neighbourhood of a point
PSI_PULL = 1.0  # the weight of log²(ψ / typical ψ): scales differ by a factor of about two
RIDGE = 22.0  # λ times the types' mean variance, so that the prior on loadings follows their clustering
RIDGE_MULTIPLES = (0.25, 1.0, 4.0)  # errors vary slowly with λ, so wide steps suffice
LAM_GAIN = 0.05  # a smaller gain in the CV score is no reason to leave the default λ
MOST_FACTORS = 10  # more could not be read, and each costs a search
ANALYSIS_FOLDS, ANALYSIS_STARTS = 5, 12  # with a ridge, local minima are few
# With more types, the searches for λ and among starts would take most of the time, so they run on a few wide
# rings. On BCI and on simulations, that moved no correlation of the final fit, which uses every lag, by 1e-5.
MANY_TYPES, WIDE_RINGS = 100, 6
MANY_TYPES_FOLDS, MANY_TYPES_STARTS = 3, 8  # a fold still holds over 1,600 pairs, and local minima are fewer
BACKGROUND_TOLERANCE, BACKGROUND_ROUNDS = 1e-5, 500  # a smaller gain in the criterion moves no correlation

# The tests of pairs, and the choice of q. They were set on simulations and on BCI's 46 rarer species.

FALSE_DISCOVERY_RATE = 0.05  # by convention
CLOSE_SHARE = 1 / 8  # of the lags: by default at most a typical type's spacing
CELLS_PER_RADIUS = 2  # finer cells change nothing once the maps are smoothed
NEARBY_CELLS = 0.7  # two maps, each blurred by this much, weigh neighbours as widely as the disc does
SURROUNDING_CELLS = 7.0  # narrower loses broad associations; wider leaves too few independent places
DENSITY_FLOOR = 0.3  # of the mean, so that empty ground has a logarithm and no more weight than a clump
BLOCK_CELLS = 8  # just wider than the surroundings, so that blocks are nearly independent
LEAST_SHIFTED_OVERLAP = 0.25  # of the window; the autocovariance at longer shifts is mostly noise
EXCESS_VALUES = 2e7  # at most, in one image's maps, which keeps their FFTs to about a gigabyte
ENOUGH_SUBJECTS = 5  # with fewer, a t test between them would miss even plain effects
FACTOR_ITERATIONS = 20  # the choice of q has settled well before the loadings have
LEAST_UNIQUENESS = 0.05  # of a map's variance: counting noise always leaves some

# Comparisons of groups

PERMUTATIONS = 9999  # so that one pair among 500 can pass the adjustment for their number
FEWEST_IN_GROUP = 3  # a group's variance needs two subjects, and means little with only two
FEWEST_ARRANGEMENTS = 40  # with fewer ways to deal out the groups, no two-sided p-value reaches 0.05

# Findings

ENOUGH_PAIRS = 1.0  # expected in a subject; with fewer, finding none says nothing about it
NOTABLE = 1.1  # a tenth more or fewer neighbours is the least that is worth a mention
STRIKING = 3.0  # times chance or less than its inverse: a reader would ask about it, attested or not
MODELLED_SHARE = 1 / 3  # a model with less of a pair's counted effect has, in effect, no factor for it
CROWDED_PAIRS = 0.8  # where this share of the pairs go together, that says little about any one
GAP_POINTS = 12  # even scatter all but never leaves a square empty that should hold this many
MUCH_GAPS = 0.05  # of the ground; clumps seldom leave as much to no type at all, but tissue and streets do

# Cautions

SLIGHT_VARIANCE = 0.05  # too small for its scale to matter
NEAR_BOUND = 0.8  # the pull on ψ holds a scale just short of its bound
REGULAR = 0.8  # of the pairs that a Poisson process would have

# Intervals, the test of fit, and maps

RESAMPLING_STARTS = 8  # at most, for the refit of each draw
UNCONVERGED_SHARE = 0.05  # fewer unconverged refits cannot fill the tails of a 95% interval
LOG_G_BEND = 0.5  # beyond about this size, the error of log g grows in proportion to it
MAP_CELLS, MAP_VALUES = 128**2, 430_000  # fine enough for a figure, and some seconds' work with many types
MAP_TOLERANCE = 2e-3  # in log intensity, which no colour scale shows

# The likelihood. These were set on other patterns than those on which the book measures it.

CELLS_PER_SCALE = 3  # of the shortest common or the typical specific scale; 2 adds a fifteenth to the errors
CELLS_PER_REACH = (8, 40)  # as with the rings of g: enough to show a curve, and none that hold no pairs
CORES_PER_CELL = 4  # a hard core then takes under a fifth of the pairs within a cell
SPACINGS_PER_CELL = 2  # of snapped locations; finer cells would show only the scattering
SNAPPING = 0.4  # of their spacing: the deviation, along each axis, of the step to the nearest random address
LIKELIHOOD_VALUES, VALUES_PER_POINT = 1_600_000, 4  # in all grids: the larger of the two bounds the time
PADDING = 0.25  # of the window at most, or twice the longest lag: the grid wraps around
SHORTEST_SCALE = 0.25  # of a cell; below it, a field's variance and scale cannot be told apart
RING_WIDTH, SCALE_STEP = 0.12, 0.1  # in log frequency and log scale; either errs by under 1% of a spectrum
VARIANCE_BOUNDS, FIRST_VARIANCES = (1e-4, 50.0), (0.1, 10.0)  # a start near 0 would take long to leave it
PRIOR_TYPES = 2  # imagined types, each 1 from the mean in log σ² and log ψ, so that no spread collapses to 0
STEP_SIZE = 1.2  # in radians of the fastest oscillation; steps are stable up to 2
STIFFEST = 100  # a type whose fullest cell would need shorter steps than this allows is made heavier
FRICTION, STEPS_PER_DRAW = 0.6, 4  # near critical damping; closer draws add little
CAPPED_COUNT = (2, 15)  # times the fullest cell's count, and plus: no true expected count comes near it
SETTLING_STEPS, DRAWS_PER_ROUND = 16, 6  # the model need not wait for the fields, nor they for it
EARLY_DRAWS = 4  # in the rounds that no estimate will include, and that need only bring the model near
MOMENTUM = 0.5  # it speeds up clumped types; more makes the rounds noisy
ROUNDS = (16, 24, 32, 48, 64, 96)  # after which convergence is checked
ROUND_ITERATIONS, FINAL_ITERATIONS = 30, 300  # of L-BFGS; the next round makes up for an unfinished fit
OVERSTATED = 10  # one window often holds a half or a third of a clumped type's pairs, but seldom a tenth
# Under half of the statistical errors in the paper's designs, so they add about a tenth to those at most.
LIKELIHOOD_TOLERANCES = {"correlation": 0.03, "pv": 0.05, "log_variance": 0.08}

# Reading: text

HEADER_ROWS = 200  # titles and notes above a header are far shorter
DECIMAL_ROWS = 2000  # enough of the other columns to show which decimal mark a table uses
UTF16_ZERO_SHARE = 0.25  # half of the bytes of UTF-16 digits are zero, and none of any other text
CONTROL_SHARE = 0.02  # random bytes have 3% of the lowest control characters, and text next to none
STRAY_BYTE_SHARE = 1 / 3  # of the characters beyond ASCII; UTF-8 with a few stray bytes has fewer

# Reading: columns

IDENTIFIER_SHARE = 0.1  # with more distinct values for each row, a column numbers points and not groups
FEW_CODES = 20  # so few distinct numbers may well be codes for types, in any table
FEW_MARKS = 5  # spatstat's numeric marks are measurements, so fewer of these pass for codes
REPEATED_STEMS = 0.1  # a larger share of stems seen in two censuses is no slip in the records

# Reading: groups of rows that may be separate maps

SMALLEST_GROUPS = 0.4  # groups for each row; smaller ones are mostly single points, which have no extent
BODY_TAIL = 0.1  # a group's box leaves out this share at each end, so that wild coordinates decide nothing
STACKED_AREA = 1.3  # tiles' boxes add up to about the whole box, and two overlaid images' to twice that
SCATTERED_AREA = 0.25  # groups that fill less of their joint box are separate plots
OVERLAID_AREA = 0.4  # of the smaller box; neighbouring tiles share a strip at most
COMPARED_GROUPS = 1000  # a sample that bounds the work of comparing each box with each other

# Reading: coordinates

NO_DATA_SIZE = 1e35  # GIS programs write the largest float for "no data"
DEGREES_TAIL = 0.02  # left out at each end, so that placeholders do not hide degrees
DEGREES_OFFSET = 1.5  # in spans; a plot in lengths starts near the origin, and a place on Earth seldom does
DEGREES_SPAN = 5  # a smaller region that far from the origin is much likelier to be in degrees than not
MOST_DISTORTION = 0.01  # of a distance; national grids and UTM stay below it, and lags are coarser
FARTHEST_SHARE = 0.01  # of the points, which may be misplaced and must not decide on a projection
SCALE_SAMPLE = 1000  # points at which a projection's scale is measured, which varies slowly
OUTLINE_PIECES = 500  # to an outline's width, so that its sides can bend when it is projected

# Reading: given windows

SLIP_AREA = 1e-3  # of an outline's area; a smaller tangle or overlap is a slip of the pen
SPAN_POINTS = (20, 100)  # with fewer than the first, the span says nothing; below the second, little
LEAST_SPAN = (0.2, 0.7)  # of the window's area, for those two counts; chance seldom leaves more empty
FILLED_SIDE = 0.95  # points that span this much of an outline's width and height are in its unit

# Reading: placeholders

PLACEHOLDERS = (0, -1, -9, -99, -999, -9999, -99999, -999999, 999, 9999, 99999, 999999, 9999999)
PLACEHOLDER_HEAP = 3  # times the usual count at a location, which rounded coordinates do not reach
PLACEHOLDER_TAIL = 0.001  # left out at each end of the range that a placeholder must lie beyond
PLACEHOLDER_SPACINGS = 30  # the gap to that range, in mean spacings, which chance does not leave
PLACEHOLDER_GAP = (0.05, 2)  # the least and the most of that gap, in ranges
ZERO_GAP = 0.5  # in ranges, for a lone zero, since most plots begin there

# Reading: inferred windows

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

# Reading: covariates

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
