"""Trees by sorting and list ranking (Ajwani and Meyer, 2009, sections 2.4, 2.5 and 2.11)."""
