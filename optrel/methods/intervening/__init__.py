"""p_F as an explicit function of θ, from one reliability run (Valdebenito et al.).

θ⁰ is the expansion point, and h = Φ⁻¹(p_F) is what gets expanded.
"""
