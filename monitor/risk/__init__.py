"""From a book and the models' forecasts to a loss distribution, VaR, ES and each name's share."""
