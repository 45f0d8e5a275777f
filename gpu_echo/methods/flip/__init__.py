"""The flip test of Sierra Castañer and others, "A Reflection Suppression Technique for Far Field Antenna
Measurements": a stray ray changes sides when the antenna is turned over, and the pattern does not.
"""
