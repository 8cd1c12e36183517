"""Beyond the paper. ``pipeline`` holds `analyse`, ``results`` what it and `refine` return, and ``cautions``
and ``summary`` what a report says of them.

=============== ==============================================================
``estimator``   the corrected estimate of g, the weights, and the choice of q
``pairs``       tests of pairs that use no model, and comparisons of groups
``fields``      the latent fields on a grid, and their maps
``likelihood``  `refine`
``uncertainty`` bootstrap intervals, and the test of fit
=============== ==============================================================
"""
