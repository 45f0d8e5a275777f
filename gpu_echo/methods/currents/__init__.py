"""Equivalent currents: from a near-field scan among echoes to the free-space far field.

The chain is that of Knapp, Kornprobst and Eibert, "Suppressing Undesired Echoes by Sparsity Based Time Gating of
Reconstructed Sources".
"""
