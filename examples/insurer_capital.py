"""What capital keeps an insurer's chance of ruin within ten years under one in a million?

Usage: python insurer_capital.py [claims.csv]

The file is UTF-8 with commas, and has a column "amount". The default one is synthetic: 2,000 draws
from a lognormal law with mu 8 and sigma 0.9, rounded to cents.
"""

import csv
import sys
from pathlib import Path

import rareevent_rs as rev

CLAIMS_A_YEAR, LOADING = 200, 0.1


def read_amounts(path: Path) -> list[float]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        filled = [row for row in csv.reader(file) if "".join(row).strip()]
    if not filled:
        raise ValueError("it is empty")
    heads, *rows = filled
    if (heads := [head.strip().lower() for head in heads]).count("amount") != 1:
        raise ValueError(f'its first row must have one column "amount", but is {heads}')
    if ragged := [row for row in rows if len(row) != len(heads)]:
        raise ValueError(f"the row {ragged[0]} does not have {len(heads)} fields")
    return [float(row[heads.index("amount")]) for row in rows]


path = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("synthetic_claims.csv")
try:
    claims = rev.Discrete(read_amounts(path))
except (OSError, ValueError, csv.Error) as error:
    sys.exit(f"Cannot read {path} as UTF-8 with commas and amounts such as 1234.50: {error}")
premium = (1 + LOADING) * CLAIMS_A_YEAR * claims.mean


def ruin(capital: float) -> rev.Ruin:
    waits = rev.Exponential(CLAIMS_A_YEAR)
    return rev.Ruin(claims, waits=waits, premium=premium, capital=capital, horizon=10)


print(f"mean claim {claims.mean:,.2f}, premium {premium:,.0f} a year")
print("capital:", rev.solve_level(ruin, 1e-6, (0, 10 * premium), rng=1))
print(f"This takes no claim to exceed the largest seen, {claims.support[1]:,.2f}.")
