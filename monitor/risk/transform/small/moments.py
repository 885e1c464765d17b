"""Exact moments of the loss under sector factors, from each step's chance of default in every row."""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from monitor.risk.transform.small.products import BlockSteps


class BookMoments(NamedTuple):
    """Of a book whose names default at most once. A *side* is the losses, and then the gains as positive amounts."""

    by_scenario: Floats
    """The chance of any default that costs or gains, the mean loss and the mean squared loss; shape (3, scenarios)."""
    by_row: Floats
    """Sums over the sector's names of their mean and their mean square, by side; shape (2, 2, rows)."""
    largest: Floats
    """By side and scenario: the most that one name can lose."""
    total: Floats
    """The same for all names together."""


@kernel(fastmath=True)
def book_moments(steps: BlockSteps, concentration: float) -> BookMoments:
    """The moments of steps that each lose their size times a Beta variable of this concentration."""
    rows, chances, joined, size, mean, _, _ = steps
    scenarios = size.shape[1]
    by_scenario = np.zeros((3, scenarios))
    by_row = np.zeros((2, 2, len(rows.factor)))
    largest = np.zeros((2, scenarios))
    total = np.zeros((2, scenarios))
    for k in range(len(rows.first)):
        start = rows.first[k, 0]
        own = np.zeros((2, rows.local[k, -1]))
        hit = np.zeros(rows.local[k, -1])
        squared_means = np.zeros(rows.local[k, -1])
        for n in range(chances.first[k], chances.first[k + 1]):
            for s in range(scenarios):
                side = int(size[n, s] < 0)
                loss = size[n, s] * mean[n, s]
                square = loss * size[n, s] * (mean[n, s] + (1 - mean[n, s]) / (concentration + 1))
                largest[side, s] = max(largest[side, s], abs(size[n, s]))
                total[side, s] += abs(size[n, s])
                for row in range(rows.local[k, s], rows.local[k, s + 1]):
                    chance = chances.chance[n, row]
                    by_row[side, 0, start + row] += chance * abs(loss)
                    by_row[side, 1, start + row] += chance * square
                    own[0, row] += chance
                    own[1, row] += chance * loss
            for row in range(0 if joined[n] else len(hit)):
                hit[row] += (1 - hit[row]) * own[0, row]
                squared_means[row] += own[1, row] ** 2
                own[0, row] = 0.0
                own[1, row] = 0.0
        for s in range(scenarios):
            any_loss = 0.0
            first = 0.0
            second = 0.0
            for row in range(rows.first[k, s], rows.first[k, s + 1]):
                loss = by_row[0, 0, row] - by_row[1, 0, row]
                variance = by_row[0, 1, row] + by_row[1, 1, row] - squared_means[row - start]
                any_loss += rows.weight[row] * hit[row - start]
                first += rows.weight[row] * loss
                second += rows.weight[row] * (variance + loss * loss)
            by_scenario[0, s] += (1 - by_scenario[0, s]) * any_loss
            by_scenario[2, s] += second + 2 * first * by_scenario[1, s]
            by_scenario[1, s] += first
    return BookMoments(by_scenario, by_row, largest, total)


@kernel(fastmath=True)
def products_with_total(steps: BlockSteps, concentration: float, moments: BookMoments, weights: Floats) -> Floats:
    """By step: the mean of its loss times the book's, with the scenarios mixed by `weights`."""
    rows, chances, joined, size, mean, _, _ = steps
    products = np.zeros(len(joined))
    for k in range(len(rows.first)):
        start = rows.first[k, 0]
        others = moments.by_row[0, 0, start : rows.first[k, -1]] - moments.by_row[1, 0, start : rows.first[k, -1]]
        for s in range(len(weights)):
            elsewhere = moments.by_scenario[1, s]
            for row in range(rows.local[k, s], rows.local[k, s + 1]):
                elsewhere -= rows.weight[start + row] * others[row]
            for row in range(rows.local[k, s], rows.local[k, s + 1]):
                others[row] += elsewhere
        opening = chances.first[k]
        for last in range(chances.first[k], chances.first[k + 1]):
            if joined[last]:
                continue
            for s in range(len(weights)):
                for row in range(rows.local[k, s], rows.local[k, s + 1]):
                    rest = others[row]
                    for n in range(opening, last + 1):
                        rest -= chances.chance[n, row] * size[n, s] * mean[n, s]
                    for n in range(opening, last + 1):
                        own = size[n, s] * (mean[n, s] + (1 - mean[n, s]) / (concentration + 1))
                        chance = weights[s] * rows.weight[start + row] * chances.chance[n, row]
                        products[n] += chance * size[n, s] * mean[n, s] * (own + rest)
            opening = last + 1
    return products
