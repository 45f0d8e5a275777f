"""The spatial filter of Sierra Castañer and others, "A Reflection Suppression Technique for Far Field Antenna
Measurements". The sources on the antenna are fitted by least squares, which is more accurate at wide angles than
transforming, cutting and transforming back.
"""
