"""The error bar of `clean`: for each unit and frequency, a 95% bound on the largest error over the pattern's peak.

It is measured on the data as a plan runs, so a saved plan gets one as a new plan does. Over delay, the result is held
against the automatic estimate of the direct path in what the plan's filters leave. Over angle, each filter is judged by
what it removed.
"""
