"""List ranking (Ajwani and Meyer, 2009, section 2.8).

Elements are numbers below a count. A link is the record ((element, successor), length), and a rank
is ((element, head of its list), distance from the head). No element may start two links; the
methods find every other flaw.
"""
