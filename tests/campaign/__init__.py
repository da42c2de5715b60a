"""Seeded random scenarios, judged by code that shares nothing with the product.

`draw` makes a scenario and `trial` runs it. `judge` and `rivals` work out what its echoes allow.
`judgements` holds one scenario to that, and `pooled` a whole campaign.
"""
