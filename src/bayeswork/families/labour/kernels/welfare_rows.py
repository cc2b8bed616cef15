"""The rows in the result of a welfare kernel. From MEANS on come amounts, today and reformed."""

MASS, VARIATION, WINS, LOSES, MEANS = range(5)
