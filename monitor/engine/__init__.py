"""The second step: a pure fold over batches.

`Engine` gathers `Facts`, which add up to the same thing in any order. `derive` turns facts into a `MarketState`,
reusing an earlier state where its facts were the same. Late events, what-ifs and changed settings all go that way.
"""
