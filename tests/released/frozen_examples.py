"""The calls, commands and data from which `freeze.py` records a release.

A frozen release keeps its own copy of them, so a change here touches only later releases.
"""

from pathlib import Path

import numpy as np
import pandas as pd

RESULTS = """RunLength SimulatedRunLength ConditionalARL FormulaCheck Run Signal Stream Calibration
CrossValidation HRMedian""".split()  # noqa: SIM905
"""The classes whose constructors are private."""

MODEL = "ARMA([0.5], [0.2], 1.1, 80, mean=0.1)"
MODEL_FLAGS = "--phi 0.5 --theta 0.2 --nobs 80 --mean 0.1"
BRIEF = "--arl0 10 --reps 200"
FROM_XY = "--reference xy-reference.csv"

# The command's name: its data, the chart in Python, its constants as flags, and a design's flags.
CHARTS = {
    "precedence": (
        "x",
        "Precedence(40, 1, 6, rule='2-of-2-kl')",
        "--m 40 --n 1 --a 6",
        "--m 40 --n 1 --arl0 10",
    ),
    "shewhart": ("x", "Shewhart('we1,we2', L=2)", "--L 2", "--arl0 10"),
    "ewma": ("x", "EWMA(0.3, 2)", "--lam 0.3 --L 2", "--lam 0.3 --arl0 10"),
    "cusum": ("x", "CUSUM(0.5, 2, head_start=0.5)", "--k 0.5 --h 2", "--k 0.5 --arl0 10"),
    **{
        name: (
            "x",
            f"{kind}({MODEL}, 0.3, 2)",
            f"{MODEL_FLAGS} --lam 0.3 --L 2",
            f"{MODEL_FLAGS} --lam 0.3 --arl0 10",
        )
        for name, kind in [("residual-ewma", "ResidualEWMA"), ("la-ewma", "LAEWMA")]
    },
    **{
        name: (
            "x",
            f"{kind}(0.1, 6, categories=4, max_lag=2)",
            "--k 0.1 --h 6 --categories 4 --max-lag 2",
            f"--categories 4 {BRIEF}",
        )
        for name, kind in [("g-cusum", "GCUSUM"), ("g1-cusum", "G1CUSUM"), ("ql-cusum", "QLCUSUM")]
    },
    "ss-cusum": ("x", "SSCUSUM(0.5, 2)", "--k 0.5 --h 2", "--k 0.5 --arl0 10"),
    **{
        name: (
            "xy",
            f"{kind}(0.1, 6, max_lag=2)",
            "--k 0.1 --h 6 --max-lag 2 --p 2",
            f"{FROM_XY} --max-lag 2 {BRIEF}",
        )
        for name, kind in [
            ("g-mcusum", "GMCUSUM"),
            ("g1-mcusum", "G1MCUSUM"),
            ("np-mcusum", "NPMCUSUM"),
        ]
    },
    "cot": ("xy", "COT(1.5, 2)", "--k 1.5 --h 2 --p 2", f"--p 2 {BRIEF}"),
    "sc-cot": (
        "xy",
        "SCCOT(1.5, 1, max_lag=2)",
        "--k 1.5 --h 1 --max-lag 2 --p 2",
        f"--p 2 --max-lag 2 {BRIEF}",
    ),
    "z": ("xy", "ZChart(2)", "--h 2 --p 2", f"{FROM_XY} {BRIEF}"),
    **{
        name: (
            "xy",
            f"{kind}(0.3, 3, {{'across': [1, 0], 'up': [0, 1]}})",
            "--lam 0.3 --L 3 --p 2",
            f"--lam 0.3 --cov 1,0.5,0.5,1 {BRIEF}",
        )
        for name, kind in [("mdse", "MDSE"), ("rewma", "REWMA")]
    },
    "msewma": ("xy", "MSEWMA(0.3, 3)", "--lam 0.3 --L 3 --p 2", "--lam 0.3 --p 2 --arl0 10"),
}
COMPUTED = ("precedence", "shewhart", "ewma", "cusum", "residual-ewma", "la-ewma", "msewma")
NO_STREAM = COMPUTED[:4]

RUN = "EWMA(0.3, 2).monitor([0.1, 4.0])"
CALLS = [
    *(chart for _, chart, _, _ in CHARTS.values()),
    MODEL,
    f"ResidualEWMA({MODEL}).limits()",
    f"ResidualEWMA({MODEL}).impulse_sum()",
    "IID()",
    f"ARMAProcess({MODEL})",
    "VAR([[0.5, 0], [0, 0.5]])",
    "MultivariateNormal([[1, 0], [0, 1]])",
    "MultivariateT([[1, 0], [0, 1]], 3)",
    "MultivariateGamma([[1, 0], [0, 1]], 2)",
    "Mixed(2, 3)",
    "Multistage(2)",
    "as_process(lambda rng, size: rng.normal(size=size))",
    "KOfW(2, 3)",
    "Beyond(2, 3, 2)",
    "Trend(6)",
    "Alternate(6)",
    "Pattern('HT')",
    "Scan(2, 3, 'H')",
    "KOfW(2, 3) | Trend(6)",
    "parse_rule('we2')",
    "parse_rule('nelson7')",
    "MarkovChain([[0.5]])",
    "EWMA(0.3, 2).run_length()",
    "waiting_time('H', {'H': 0.5, 'T': 0.5}, exact=True).check('2')",
    "Precedence(40, 1, 6).conditional_arl()",
    "simulate(Shewhart(L=1), reps=20, rng=1)",
    "calibrate(CUSUM(0.5, 2), arl0=10, reps=200, rng=1)",
    "cross_validate(Shewhart(L=1), reps=200, rng=1, cap=1000)",
    "hr_median(read('xy-reference.csv'))",
    RUN,
    f"{RUN}.signals[0]",
    "SSCUSUM(0.5, 2).stream(read('x-reference.csv'))",
    "table('precedence', m=40, n=1, between=(5, 8), neighbours=True, quantiles=[0.9])",
    "table('precedence', m=40, n=1, between=(5.01, 5.02))",
    "table('shewhart', arl0=10, shift=[0, 1], scale=2, dist='laplace', start='cyclical')",
    "table(EWMA, lam=0.3, median=10)",
    "table('cusum', k=0.5, h=2)",
    f"table('residual-ewma', model={MODEL}, lam=0.3, L=2)",
    "table('msewma', lam=0.3, L=3, p=2)",
    "table('cot', p=2, arl0=10, reps=200)",
    "verify('claims.csv', encoding='utf-8', delimiter=',', decimal='.', sheet=None)",
]

COMMANDS = [
    "arl precedence --m 40 --n 1 --a 6 --shift 1 --scale 2 --dist laplace",
    "arl shewhart --rule we1 --start cyclical --digits 20",
    "design precedence --m 40 --n 1 --arl0 5 --guarantee 0.9",
    "table precedence --m 40 --n 1 --between 5 8 --neighbours",
    "table shewhart --rules we1 --rules we1,we2 --shift 0:1:1 --n 1,2",
    "simulate shewhart --L 1 --process t(5) --shift 1 --scale 2 --tau 1 --cap 99 --reps 20 --rng 1",
    "monitor ewma labelled.csv --sample day --value x --lam 0.3 --L 2",
    "monitor ewma labelled.csv --sample day --value x --lam 0.3 --L 2 --each",
    f"monitor cot xy-later.csv {FROM_XY} {BRIEF}",
    f"monitor mdse xy-later.csv {FROM_XY} --lam 0.3 --L 3 --directions 1,0,0,1",
    "monitor ewma x-later.csv --resume saved/ewma-run.json",
    "monitor cot xy-later.csv --resume saved/cot-run.json",
    "monitor la-ewma x-later.csv --reference x-reference.csv --order 1,0 --lam 0.3 --L 2",
    "verify claims.csv",
    "verify claims.csv --each",
]
FORMULAS = [
    "formula 2-of-2-kl",
    "formula HT --probabilities H=p,T=1-p --of arl,variance,pgf,moment-2,pmf-3,cdf-3,sf-3",
    "formula H --probabilities H=p,T=1-p --check 1/p",
    "formula H --probabilities H=p,T=1-p --check 2/p",
]

# A file's name: the call whose result is saved, and the data with which it carries on.
BOTH = "read('{0}-later.csv'), read('{0}-reference.csv')"
SAVED = {
    "one-sided-chart": ("EWMA(0.3, 2, sided='upper', barrier=-inf)", BOTH.format("x")),
    "calibrated-chart": ("COT.design(2, arl0=10, reps=200)", BOTH.format("xy")),
    "varying-chart": ("GCUSUM(0.1, [9, 7, 6], categories=4, max_lag=2)", BOTH.format("x")),
    "fraction-chart": ("CUSUM(Fraction(1, 3), 2)", BOTH.format("x")),
    "told-run": (
        "Shewhart(n=2).monitor([[1, 2], [1, None], [3, 4]], center=1, sigma=0.5, missing='skip')",
        "[[0, 1], [-2, 0]]",
    ),
    "grouped-run": (
        "MDSE(0.3, 3, multistage=(1, 1), n=2)"
        ".monitor(read('xy-first.csv'), read('xy-reference.csv'))",
        "read('xy-later.csv')",
    ),
    "labelled-run": (
        "EWMA(0.3, 2).monitor(read('labelled.csv', index_col='day')[:3])",
        "read('labelled.csv', index_col='day')[3:]",
    ),
}

for name, (data, chart, fixed, design) in CHARTS.items():
    reference, first, later = (f"{data}-{part}.csv" for part in ("reference", "first", "later"))
    phase1 = f"--reference {reference}"
    run = f"{chart}.monitor(read('{first}'), read('{reference}'))"
    CALLS.append(f"load('saved/{name}-run.json').to_frame()")
    SAVED[f"{name}-run"] = run, f"read('{later}')"
    if name not in NO_STREAM:
        stream = f"fed({chart}.stream(read('{reference}')), read('{first}'))"
        SAVED[f"{name}-stream"] = stream, f"read('{later}')"
    estimated = " --reference 40" * (name != "precedence")
    COMMANDS += [
        *([f"arl {name} {fixed} --shift 0 --quantiles 0.9"] if name in COMPUTED else []),
        f"design {name} {design}",
        f"table {name} {design}",
        f"simulate {name} {fixed} --shift 1{estimated} --quantiles 0.9 --reps 10 --rng 1",
        f"monitor {name} {later} {phase1} {fixed}",
        f"monitor {name} {later} {phase1} {fixed} --each",
    ]


def write_data():
    """Put the files that the examples read in the current folder. The later data are shifted."""
    rng = np.random.default_rng(0)
    for columns in ("x", "xy"):
        for part, size, shift in [("reference", 40, 0), ("first", 4, 0), ("later", 6, 2.5)]:
            values = rng.normal(shift, 1, (size, len(columns))).round(3)
            pd.DataFrame(values, columns=list(columns)).to_csv(f"{columns}-{part}.csv", index=False)
    Path("labelled.csv").write_text("day,x\nMon,0.2\nTue,-0.4\nWed,1.1\nThu,2.6\nFri,1.9\n")
    Path("claims.csv").write_text("lam,L,arl\n1,3,370.40\n1,2,25.5\n")
