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
SNAPPED_SHARE = 0.5  # of the pairs that such a dip lacks; snapping moves all to distance 0, a hard core none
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
