"""The cylindrical mode filter of Chen and Gregson, "Intercomparisons of Site VSWR Measurement Methods using Mode
Filtering, Time Domain and Spatial Sampling Techniques". Equation numbers in this package are theirs.
"""
