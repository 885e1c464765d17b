"""The transform under sector factors. Under a widened tail, a book without sectors takes it too, as one sector.

Given a scenario, sectors are independent, and so are a sector's names given its factor. So a scenario's transform is a
product over sectors, each a mixture over a few values of its own factor. One sector in one scenario at one such value
is a *row*. The cost is the number of rows: the sum of the sectors' values, and not their product.

1. `rows`: which values each sector needs in each scenario.
2. `book`, with `chances` and `bounds`: chances of default by row, and bounds on the total.
3. `plan` and `series`, with `dots`: the pooled names' part in each row, which needs only every few frequencies.
4. `spectrum` and `mixing`: the single names, the mixture and the product; and the same with one name left out.
"""
