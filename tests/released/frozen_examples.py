"""The calls, commands and data from which `freeze.py` records a release.

A frozen release keeps its own copy of them, so a change here touches only later releases.
"""

from pathlib import Path

import numpy as np
import pandas as pd

RESULTS = """RunLength SimulatedRunLength ConditionalARL FormulaCheck Run Signal Stream Calibration
CrossValidation HRMedian Change""".split()  # noqa: SIM905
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
    "shiryaev-roberts": ("x", "ShiryaevRoberts(0.5, 6)", "--k 0.5 --h 6", "--k 0.5 --arl0 10"),
    "crosier": ("x", "Crosier(0.5, 2)", "--k 0.5 --h 2", "--k 0.5 --arl0 10"),
    "adaptive-ewma": (
        "x",
        "AdaptiveEWMA(0.5, 3, 1)",
        "--lam 0.5 --k 3 --h 1",
        "--lam 0.5 --k 3 --arl0 10",
    ),
    "synthetic": ("x", "Synthetic(1.5, 3)", "--L 1.5 --H 3", "--H 3 --arl0 10"),
    "run-sum": (
        "x",
        "RunSum((0, 1, 2, 4), 4)",
        "--scores 0,1,2,4 --total 4",
        "--scores 0,1,2,4 --total 4 --arl0 10",
    ),
    "adaptive-shewhart": (
        "x",
        "AdaptiveShewhart(2, 1, intervals=(1.4, 0.1))",
        "--L 2 --warning 1 --intervals 1.4,0.1",
        "--warning 1 --intervals 1.4,0.1 --arl0 10",
    ),
    "double-ewma": ("x", "DoubleEWMA(0.5, 1.5)", "--lam 0.5 --L 1.5", "--lam 0.5 --arl0 10"),
    "moving-average": ("x", "MovingAverage(2, 1.5)", "--w 2 --L 1.5", "--w 2 --arl0 10"),
    "hotelling": ("xy", "Hotelling(5, 2)", "--L 5 --p 2", "--p 2 --arl0 10"),
    "mewma": ("xy", "MEWMA(0.5, 4, 2)", "--lam 0.5 --L 4 --p 2", "--lam 0.5 --p 2 --arl0 10"),
    "westgard": (
        "xy",
        "Westgard('1-3s,2-2s,r-4s', L=2)",
        "--rules 1-3s,2-2s,r-4s --L 2",
        "--rules 1-3s,2-2s --arl0 10",
    ),
}
NO_STREAM = "precedence shewhart ewma cusum shiryaev-roberts hotelling mewma westgard".split()  # noqa: SIM905
UPDATE_RULES = ("crosier", "adaptive-ewma", "synthetic", "run-sum", "adaptive-shewhart")
UPDATE_RULES += ("double-ewma", "moving-average")
COMPUTED = (*NO_STREAM, *UPDATE_RULES, "residual-ewma", "la-ewma", "msewma")
COMPUTED += ("ss-cusum", "cot", "rewma")

# An everyday chart's name: its columns of lots.csv, and its sizes in Python and as flags.
EVERYDAY = {
    "i-mr": ("x", "", ""),
    "xbar-r": ("x,y", "", ""),
    "xbar-s": ("x,y", "", ""),
    "c": ("bad", "", ""),
    "u": ("bad", ", size='size'", " --size size"),
    "p": ("bad", ", size='size'", " --size size"),
    "np": ("bad", ", n=50", " --n 50"),
    "t": ("size", "", ""),
    "g": ("size", "", ""),
}

# Other forms of the classical charts, each of which signals on the later lots: its columns of
# lots.csv, the chart in Python, and the command's name for it with its flags.
VARIANTS = {
    "range": (
        "x,y",
        "Shewhart(statistic='range', n=2, limits=(None, 2))",
        "shewhart --statistic range --n 2 --limits none:2",
    ),
    "variance": (
        "x,y",
        "EWMA(0.5, statistic='variance', n=2, limits=(None, 2))",
        "ewma --lam 0.5 --statistic variance --n 2 --limits none:2",
    ),
    "varying-ewma": ("x", "EWMA(0.7, 2, varying=True)", "ewma --lam 0.7 --L 2 --varying"),
    "shewhart-cusum": (
        "x",
        "CUSUM((0.5, 0.75), 2, shewhart=2.5)",
        "cusum --k 0.5,0.75 --h 2 --shewhart 2.5",
    ),
    "poisson": (
        "bad",
        "CUSUM((3, 5), (3, 4), statistic='poisson(4)')",
        "cusum --statistic poisson(4) --k 3,5 --h 3,4",
    ),
    "binomial": (
        "bad",
        "Shewhart(statistic='binomial(50,0.1)', L=2)",
        "shewhart --statistic binomial(50,0.1) --L 2",
    ),
    "sign": (
        "x,y",
        "CUSUM(1, 1, sided='upper', statistic='sign', n=2)",
        "cusum --statistic sign --n 2 --k 1 --h 1 --sided upper",
    ),
}

RUN = "EWMA(0.3, 2).monitor([0.1, 4.0])"
CALLS = [
    *(chart for _, chart, _, _ in CHARTS.values()),
    MODEL,
    f"ResidualEWMA({MODEL}).limits()",
    f"ResidualEWMA({MODEL}).impulse_sum()",
    "Joint(EWMA(0.3, 2, n=2), Shewhart(statistic='range', n=2))",
    "Shewhart().run_length().explain()",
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
    "compare([EWMA(0.3, 2), CUSUM(0.5, 2)], [0, 1], arl0=10)",
    "verify('claims.csv', encoding='utf-8', delimiter=',', decimal='.', sheet=None)",
    "monitor(CUSUM(0.5, 2), [0.1, 4.0]).changes[0]",
    "EWMA(0.9, 1, statistic='poisson(4)').run_length()",
    "Shewhart(L=1, n=2).run_length(reference=20)",
    "Shewhart(L=1, n=2).conditional_arl(reference=20)",
    "table('shewhart', statistic='range', n=2, limits='probability', arl0=10, scale=2)",
    "table('shewhart', n=2, reference=20, arl0=10, guarantee=0.9)",
    "table('westgard', rules='1-2s', shift=[0, 1])",
    "Westgard('2-2s,range-4s', per_level=True).run_length((1, 0))",
    "CUSUM(0.7, 2, sided='lower', statistic='exponential').run_length(scale=0.5)",
    "CUSUM(3, 4, sided='lower', statistic='geometric(0.2)').run_length(scale=0.5)",
    "Shewhart(statistic='negative-binomial(2,10)').run_length()",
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
    "compare shewhart --shifts 0,1 --measures arl,sdrl --arl0 10",
    "verify claims.csv",
    "verify claims.csv --each --prove",
    "arl shewhart --prove",
    "design shewhart --arl0 10 --digits 20",
    "verify claims.csv --each",
    "arl ewma --lam 0.9 --L 1 --statistic poisson(4)",
    "arl ewma --lam 0.5 --L 2 --dist logistic --shift 1 --tau 2",
    "arl shewhart --L 2 --drift 0.5",
    "arl shewhart --L 1 --n 2 --reference 20 --estimate sigma --estimator pooled",
    "arl westgard --rules 1-2s --shift 1",
    "arl westgard --rules 2-2s,range-4s --per-level --shift 1,0",
    f"monitor hotelling xy-later.csv {FROM_XY} --arl0 10",
    "monitor shewhart x-later.csv --reference x-reference.csv --dist laplace --arl0 10",
    "design cusum --statistic exponential --sided lower --for-scale 0.5 --arl0 10",
    "design shewhart --n 2 --reference 20 --arl0 10 --guarantee 0.9",
    "design shewhart --statistic sd --n 3 --limits unbiased --arl0 10",
    "design cusum --statistic poisson(4) --sided upper --for-scale 1.5 --arl0 10",
    "table shewhart --statistic signed-rank --n 5 --between 5 20 --neighbours",
    "monitor xbar-r lots.csv --value x,y --resume saved/xbar-r-run.json",
    *(
        f"monitor {chart} lots.csv --sample lot {flags}{each}"
        for chart, flags in [
            ("cusum", "--value x --k 0.5 --h 2 --center 0 --sigma 1 --reset"),
            ("shewhart", "--value x,y --reference all --exclude L2"),
            ("c", "--value bad --stage line --exclude L2"),
            ("xbar-r", "--value x,y --L 1 --rules we"),
        ]
        for each in ("", " --each")
    ),
]
FORMULAS = [
    "formula 2-of-2-kl",
    "formula HT --probabilities H=p,T=1-p --of arl,variance,pgf,moment-2,pmf-3,cdf-3,sf-3",
    "formula H --probabilities H=p,T=1-p --check 1/p",
    "formula H --probabilities H=p,T=1-p --check 2/p",
]

# A file's name: the call whose result is saved, and the data with which it carries on.
LOTS = "read('lots.csv', index_col='lot')"
BOTH = "read('{0}-later.csv'), read('{0}-reference.csv')"
SAVED = {
    "one-sided-chart": ("EWMA(0.3, 2, sided='upper', barrier=-inf)", BOTH.format("x")),
    "calibrated-chart": ("COT.design(2, arl0=10, reps=200)", BOTH.format("xy")),
    "varying-chart": ("GCUSUM(0.1, [9, 7, 6], categories=4, max_lag=2)", BOTH.format("x")),
    "laplace-chart": ("Shewhart.design(dist='laplace', arl0=10)", BOTH.format("x")),
    "designed-hotelling-chart": ("Hotelling.design(2, arl0=10)", BOTH.format("xy")),
    "per-level-chart": ("Westgard('2-2s,range-4s', L=2, per_level=True)", BOTH.format("xy")),
    "fraction-chart": ("CUSUM(Fraction(1, 3), 2)", BOTH.format("x")),
    "joint-run": (
        "Joint(EWMA(0.3, 2, n=2), Shewhart(statistic='range', n=2))"
        ".monitor(read('xy-first.csv'), read('xy-reference.csv'))",
        "read('xy-later.csv')",
    ),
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
    "series-run": ("EWMA(0.3, 2).monitor(read('x-first.csv')['x'])", "read('x-later.csv')['x']"),
    "reset-run": (
        "monitor(CUSUM(0.5, 2), read('x-later.csv'), read('x-reference.csv'), reset=True)",
        "read('x-first.csv')",
    ),
    "staged-run": (
        f"monitor('c', {LOTS}[['bad', 'line']][:10], stage='line', exclude='L2')",
        f"dict(data={LOTS}[['bad', 'line']][10:], stage='line')",
    ),
    "reset-stream": (
        "fed(SSCUSUM(0.5, 2).stream(read('x-reference.csv')), read('x-later.csv'), reset=True)",
        "read('x-first.csv')",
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

for name, (columns, options, flags) in EVERYDAY.items():
    size = ", size='size'" * ("size" in options)
    lots = f"{LOTS}[{columns.split(',') + ['size'] * bool(size)}]"
    SAVED[f"{name}-run"] = (
        f"monitor('{name}', {lots}[:8], 6{options})",
        f"dict(data={lots}[8:]{size})",
    )
    CALLS.append(f"load('saved/{name}-run.json').to_frame()")
    line = f"monitor {name} lots.csv --sample lot --value {columns} --reference 6{flags}"
    COMMANDS += [line, f"{line} --each"]

for name, (columns, chart, flags) in VARIANTS.items():
    lots = f"{LOTS}[{columns.split(',')}]"
    SAVED[f"{name}-run"] = f"{chart}.monitor({lots}[6:8], {lots}[:6])", f"{lots}[8:]"
    CALLS += [chart, f"load('saved/{name}-run.json').to_frame()"]
    line = f"monitor {flags} lots.csv --sample lot --value {columns}"
    COMMANDS += [f"arl {flags}", line, f"{line} --each"]

CALLS += [f"load('saved/{name}-run.json').to_frame()" for name in ("reset", "staged")]


def write_data():
    """Put the files that the examples read in the current folder. The later data are shifted."""
    rng = np.random.default_rng(0)
    for columns in ("x", "xy"):
        for part, size, shift in [("reference", 40, 0), ("first", 4, 0), ("later", 6, 2.5)]:
            values = rng.normal(shift, 1, (size, len(columns))).round(3)
            pd.DataFrame(values, columns=list(columns)).to_csv(f"{columns}-{part}.csv", index=False)
    lots = {
        "lot": [f"L{i}" for i in range(1, 13)],
        "line": ["old"] * 6 + ["new"] * 6,
        "x": [0.3, -0.8, 0.5, 1.1, -0.4, -0.9, 0.2, -0.6, 0.9, 4.8, 5.5, 9.7],
        "y": [-0.5, 0.1, 1.2, 0.4, -1.3, 0.2, -0.7, 0.6, 1.4, 3.9, 6.1, 2.3],
        "bad": [3, 5, 4, 2, 6, 4, 5, 3, 4, 14, 16, 19],
        "size": [50, 60, 50, 40, 50, 50, 60, 50, 40, 50, 50, 60],
    }
    pd.DataFrame(lots).to_csv("lots.csv", index=False)
    Path("labelled.csv").write_text("day,x\nMon,0.2\nTue,-0.4\nWed,1.1\nThu,2.6\nFri,1.9\n")
    Path("claims.csv").write_text("lam,L,arl\n1,3,370.40\n1,2,25.5\n")
