"""The calls of the sweep: seeded random questions that a user might put to the public interface.

A call is drawn in three steps: a chart, the conditions under which it runs, and the figure that is
wanted. Each option is taken independently, with a chance that reflects how often the literature
uses it, so that options meet in combinations that nobody thought of testing. Only combinations
without a meaning are left out, such as a `tau` together with a steady state. Whether exactrl can
answer plays no part.

The kept values are filed under the text of each call. A change to this module changes the calls,
and the new ones must then be recorded.
"""

import itertools
import random
from dataclasses import dataclass
from typing import Any

COUNT = 2000
PREAMBLE = "import exactrl as rl; from scipy import stats"  # what a call's text needs

# Relative errors that the manual promises, or that follow from its promises.
FLOAT = 1e-10
LIMIT = 1e-9  # of a designed limit: a measure that is flat in the limit magnifies its own error
FOUR_DIGITS = 1e-3  # a constant chosen by `for_shift`, and all about an EWMA of counts

SPREADS = ("variance", "sd", "range")
# The in-control mean and standard deviation of each count.
COUNTS = {
    "poisson(1)": (1, 1),
    "poisson(4)": (4, 2),
    "poisson(12.5)": (12.5, 3.5),
    "binomial(50,0.2)": (10, 2.8),
    "binomial(100,0.02)": (2, 1.4),
}
RANKS = ("sign", "signed-rank", "exceedance(101,51)")
RULES = (
    *("we1,we2", "we1,we3", "we1,we4", "we1,we2,we3", "we", "we", "nelson"),
    *("2-of-2@2", "2-of-3-kl", "we1,trend-6", "we1,nelson2", "we1,mr@3.686"),
)
Options = dict[str, Any]


class Code(str):
    """An argument that is written as it stands, without quotation marks."""

    __repr__ = str.__str__


SYMMETRIC = ("t(4)", "t(10)", "laplace", "logistic", "uniform", Code("stats.norm()"))
SKEWED = (
    *("gamma(2.5)", "exponential", "lognormal(0.5)", "weibull(1.5)"),
    *(Code("stats.skewnorm(2, loc=-0.7)"), Code("stats.gumbel_r(-0.45, 0.78)")),
)


@dataclass(frozen=True)
class Call:
    """An expression in Python, and the relative error that is promised for its value."""

    text: str
    accuracy: float


def written(options: Options) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


class User(random.Random):
    """Draws one call. The chart that is drawn first decides which options have a meaning."""

    def call(self) -> Call:
        """A run length (70%), a design (20%) or a conditional ARL (10%)."""
        families = {
            "Shewhart": (27, self.shewhart),
            "EWMA": (23, self.ewma),
            "CUSUM": (23, self.cusum),
            "ShiryaevRoberts": (5, self.shiryaev_roberts),
            "Precedence": (9, self.precedence),
            "MEWMA": (4, self.mewma),
            "Hotelling": (2, self.hotelling),
            "Westgard": (4, self.westgard),
            "ResidualEWMA": (3, self.residual_ewma),
        }
        weights = [weight for weight, _ in families.values()]
        self.family = self.choices(list(families), weights)[0]
        self.classical = self.family in ("Shewhart", "EWMA", "CUSUM", "ShiryaevRoberts")
        self.statistic = "mean"
        self.chart: Options = families[self.family][1]()
        self.estimable = self.classical and self.statistic not in RANKS
        question = self.random()
        if question < 0.2:
            return self.design()
        if question < 0.3 and (self.estimable or self.family == "Precedence"):
            return self.conditional_arl()
        return self.run_length()

    def pick(self, *values: Any) -> Any:
        return self.choice(values)

    def between(self, low: float, high: float) -> float:
        return round(self.uniform(low, high), 2)

    def maybe(self, chance: float, name: str, *values: Any) -> Options:
        """With the given chance, the option `name` at one of the values."""
        return {name: self.choice(values)} if self.random() < chance else {}

    # Charts

    def plotted(self) -> Options:
        """What a Shewhart chart, an EWMA or a CUSUM plots, and the size of its samples."""
        kinds = self.choices([("mean",), SPREADS, tuple(COUNTS), RANKS], [62, 16, 15, 7])[0]
        self.statistic = self.choice(kinds)
        if self.statistic == "mean":
            return self.maybe(0.5, "n", 3, 4, 5, 5, 10)
        if self.statistic in COUNTS:
            return {"statistic": self.statistic}
        sizes = (2, 3, 4, 5, 5, 10) if self.statistic in SPREADS else (10, 12, 15)
        return {"statistic": self.statistic, "n": self.choice(sizes)}

    def sides(self) -> Options:
        return self.maybe(0.4, "sided", "upper", "upper", "lower")

    def shewhart(self) -> Options:
        chart = self.plotted() | self.maybe(0.55, "rules", *RULES)
        if "mr@" in chart.get("rules", "") and self.statistic != "mean":
            chart["rules"] = "we1,we2"  # moving ranges accompany only a chart of the mean
        if "rules" in chart and self.statistic == "mean":
            chart |= self.maybe(0.15, "head_start", (2.1,), (1.5, 1.5), (-0.5,))
        widest = 2.8 if self.statistic in RANKS else 3.3  # ranks are bounded
        return chart | {"L": self.pick(min(3, widest), self.between(2.3, widest))}

    def ewma(self) -> Options:
        """An EWMA. Only a one-sided one has a barrier or a head start."""
        chart = {
            "lam": self.pick(0.02, 0.05, 0.1, 0.1, 0.2, 0.25, 0.5),
            "L": self.between(2.2, 3.1),
        }
        chart |= self.plotted() | self.sides()
        if "sided" in chart:
            chart |= self.maybe(0.2, "barrier", None, -1)
            start = self.pick(0.5, 1)
            if self.statistic != "mean":  # a head start is then in the statistic's own units
                mean, sd = self.moments(chart.get("n", 1))
                step = start * sd * (chart["lam"] / (2 - chart["lam"])) ** 0.5
                start = round(mean + step if chart["sided"] == "upper" else mean - step, 2)
            chart |= self.maybe(0.2, "head_start", start)
        return chart | self.maybe(0.12, "varying", True) | self.maybe(0.1, "shewhart", 3.25, 3.5, 4)

    def cusum(self) -> Options:
        """A CUSUM whose k and h are about 0.5 and 4 standard deviations of its statistic."""
        chart = self.plotted() | self.sides()
        k, h = self.pick(0.25, 0.5, 0.5, 0.75, 1), self.between(2.5, 6)
        if self.statistic != "mean":
            mean, sd = self.moments(chart.get("n", 1))
            decimals = 2 if self.statistic in SPREADS else self.pick(0, 1, 1, 2) if sd > 2 else 1
            lower = mean - k * sd
            if self.statistic not in RANKS:
                lower = max(lower, mean / 2)  # a positive statistic never falls below a k of 0
            pair = round(lower, decimals), round(mean + k * sd, decimals)
            k = {"lower": pair[0], "upper": pair[1], "two": pair}[chart.get("sided", "two")]
            h = round(h * sd, decimals)
        chart = {"k": k, "h": h} | chart | self.maybe(0.2, "head_start", h / 2)
        return chart | self.maybe(0.1, "shewhart", 3.25, 3.5, 4)

    def moments(self, n: int) -> tuple[float, float]:
        """Roughly, the in-control mean and standard deviation of the statistic."""
        return {
            "variance": (1, (2 / max(n - 1, 1)) ** 0.5),
            "sd": (1 - 1 / (4 * n - 3), (2 * n - 1) ** -0.5),
            "range": ({2: 1.13, 3: 1.69, 4: 2.06, 5: 2.33}.get(n, 3.08), 0.85),
            "sign": (0, n**0.5),
            "signed-rank": (0, (n * (n + 1) * (2 * n + 1) / 6) ** 0.5),
            "exceedance(101,51)": (n / 2, n**0.5 / 2),
            **COUNTS,
        }[self.statistic]

    def shiryaev_roberts(self) -> Options:
        chart = {"k": self.pick(0.25, 0.5, 0.5, 1), "h": self.randrange(100, 800, 10)}
        chart |= self.maybe(0.2, "sided", "lower") | self.maybe(0.3, "n", 4, 5)
        return chart | self.maybe(0.2, "head_start", 5, 10)

    def precedence(self) -> Options:
        """A precedence chart with limits about as far out as its rule needs."""
        rules = {"1-of-1": 0.07, "2-of-2-dr": 0.16, "2-of-2-kl": 0.18, "2-of-3-kl": 0.16}
        m, rule = self.pick(30, 50, 100, 125, 200, 500), self.choice(list(rules))
        chart = {"m": m, "n": self.pick(3, 5, 5, 7, 9), "rule": rule}
        chart |= self.maybe(0.1, "j", 2) | self.maybe(0.25, "sided", "upper", "lower")
        rank = round(m * rules[rule] * self.uniform(0.7, 1.4))
        return chart | ({"b": m + 1 - rank} if chart.get("sided") == "upper" else {"a": rank})

    def hotelling(self) -> Options:
        p = self.pick(2, 2, 3, 4, 6, 10)
        limit = round(p + self.uniform(3.2, 4.4) * (2 * p) ** 0.5, 2)
        return {"L": limit, "p": p} | self.maybe(0.2, "n", 4, 5)

    def mewma(self) -> Options:
        return {"lam": self.pick(0.05, 0.1, 0.1, 0.2, 0.3)} | self.hotelling()

    def westgard(self) -> Options:
        rules = self.pick(
            *("1-3s", "1-2.5s", "1-3s,2-2s,r-4s", "1-3s,2-2s,r-4s,4-1s"),
            *("1-3s,2-2s,r-4s,4-1s,10x", "1-3s,2of3-2s,r-4s,3-1s,6x", "1-3s,2-2s,7t"),
        )
        return {"rules": rules, "n": self.pick(2, 2, 3, 4)}

    def residual_ewma(self) -> Options:
        model = {"phi": [self.between(0.5, 0.9)]} | self.maybe(0.5, "theta", [0.3], [-0.4])
        model["nobs"] = self.pick(75, 200, 500)
        chart = {"model": Code(f"rl.ARMA({written(model)})"), "lam": self.pick(0.05, 0.1, 0.2)}
        return chart | {"L": self.between(2.4, 3)} | self.maybe(0.3, "kind", "standard")

    # Conditions

    def change(self) -> Options:
        """A shift or a change of scale, mostly in the direction that the chart watches."""
        falling = self.chart.get("sided") == "lower"
        if self.statistic in SPREADS or self.statistic in COUNTS:
            scales = (0.5, 0.7, 0.9) if falling else (0.8, 1.1, 1.25, 1.5, 2)
            return self.maybe(0.65, "scale", *scales)
        shifts = [-size if falling else size for size in (0.25, 0.5, 0.5, 1, 1, 1.5, 2, 3, -0.25)]
        if self.family in ("MEWMA", "Hotelling"):
            shifts = [abs(shift) for shift in shifts]  # their shift is a distance
        return self.maybe(0.65, "shift", *shifts) | self.maybe(0.15, "scale", 0.8, 1.2, 1.5, 2)

    def timing(self) -> Options:
        """When the change comes, and whether it grows."""
        timing = self.maybe(0.2, "start", "conditional", "cyclical")
        if self.classical and not timing:
            timing = self.maybe(0.1, "tau", 1, 5, 20, 50)
        if self.classical and self.statistic not in SPREADS:
            sign = -1 if self.chart.get("sided") == "lower" else 1
            timing |= self.maybe(0.07, "drift", sign * 0.01, sign * 0.05, sign * 0.1)
        return timing

    def distribution(self) -> Options:
        if self.statistic in COUNTS or not (self.classical or self.family == "Precedence"):
            return {}
        laws = SYMMETRIC if self.statistic == "signed-rank" else SYMMETRIC + SKEWED
        return self.maybe(0.05 if self.statistic in SPREADS else 0.2, "dist", *laws)

    def phase1(self) -> Options:
        """The size of Phase I, what is estimated from it, and by which estimator."""
        options = {"reference": self.pick(20, 25, 25, 30, 50, 100, 200)}
        if self.statistic == "mean":
            options |= self.maybe(0.25, "estimate", "center", "sigma")
        if self.statistic in COUNTS or options.get("estimate") == "center":
            return options
        if self.chart.get("n", 1) == 1:
            return options | self.maybe(0.3, "estimator", "overall", "overall-c4")
        return options | self.maybe(0.3, "estimator", "pooled", "mean-s", "mean-range")

    def arithmetic(self, conditions: Options) -> Options:
        """More digits, or an exact result where the chart is a finite chain."""
        finite = self.family in ("Shewhart", "Westgard", "Precedence")
        finite |= self.family == "CUSUM" and self.statistic not in ("mean", *SPREADS)
        if finite and "reference" not in conditions and self.random() < 0.07:
            return {"exact": True}
        return self.maybe(0.07, "digits", 15, 20, 30)

    # Questions

    def accuracy(self, conditions: Options) -> float:
        if self.family == "EWMA" and self.statistic not in ("mean", *SPREADS):
            return FOUR_DIGITS
        if "exact" in conditions:
            return 1e-38  # an exact result is kept to 40 digits
        return 10.0 ** (1 - conditions["digits"]) if "digits" in conditions else FLOAT

    def run_length(self) -> Call:
        """One measure of a run length."""
        conditions = self.change() | self.timing() | self.distribution()
        if self.estimable and self.random() < 0.14:
            conditions |= self.phase1()
        conditions |= self.arithmetic(conditions)
        chart = f"rl.{self.family}({written(self.chart)})"
        if self.random() < 0.55:
            return Call(f"{chart}.arl({written(conditions)})", self.accuracy(conditions))
        measure = self.pick(
            *("std()", "std()", "median()", "median()", "ppf(0.05)", "ppf(0.95)"),
            *("cdf(10)", "cdf(50)", "sf(100)", "pmf(5)", "moment(3)"),
        )
        text = f"{chart}.run_length({written(conditions)}).{measure}"
        return Call(text, self.accuracy(conditions))

    def conditional_arl(self) -> Call:
        """One measure of the distribution of the ARL over Phase I samples."""
        conditions = self.change()
        conditions |= self.phase1() if self.classical else self.distribution()
        conditions |= self.maybe(0.05, "start", "conditional") | self.maybe(0.03, "digits", 15)
        level = 10 if "shift" in conditions or "scale" in conditions else self.pick(200, 370)
        measure = self.pick("ppf(0.1)", "median()", "ppf(0.9)", f"cdf({level})", f"sf({level})")
        chart = f"rl.{self.family}({written(self.chart)})"
        text = f"{chart}.conditional_arl({written(conditions)}).{measure}"
        return Call(text, self.accuracy(conditions))

    def design(self) -> Call:
        """The chart without its limit, and a target in its place."""
        options = {k: v for k, v in self.chart.items() if k not in ("L", "h", "a", "b")}
        if self.family == "CUSUM" and "head_start" in options:
            options["head_start"] = round(options["head_start"] / 2, 1)  # h is not yet known
        arl0 = self.pick(100, 200, 370, 370, 500, 1000)
        if self.family == "Westgard" or options.get("rules") in ("we", "nelson", "we1,we4"):
            arl0 = self.pick(50, 100, 200)  # runs on one side of the centre cap the ARL0
        other = {"far": 0.0027} if self.family == "Precedence" else {"quantile": (0.05, 20)}
        options |= self.choices([{"arl0": arl0}, {"median": arl0 * 7 // 10}, other], [8, 1, 1])[0]
        if self.classical:
            options = self.classical_design(options)
        if "arl0" in options and ("reference" in options or self.family == "Precedence"):
            options |= self.maybe(0.45, "guarantee", 0.8, 0.9, 0.95)
        accuracy = FOUR_DIGITS if "for_shift" in options else max(LIMIT, self.accuracy({}))
        return Call(f"rl.{self.family}.design({written(options)})", accuracy)

    def classical_design(self, options: Options) -> Options:
        """Add the kind of limits, the shift to be found soonest, the law and Phase I."""
        if self.family == "Shewhart" and self.statistic != "mean":
            options |= self.maybe(0.5, "limits", "probability", "probability", "unbiased")
        elif self.family == "EWMA" and self.statistic in SPREADS and "sided" not in options:
            options |= self.maybe(0.4, "limits", "unbiased")
        elif self.family != "Shewhart" and self.statistic == "mean" and self.random() < 0.25:
            del options["lam" if self.family == "EWMA" else "k"]
            size = self.pick(0.5, 1, 1, 1.5)
            options["for_shift"] = -size if options.get("sided") == "lower" else size
        if self.statistic == "mean":
            options |= self.distribution()
        if self.estimable and self.random() < 0.2:
            options |= self.phase1()
        return options


def calls() -> list[Call]:
    """The sweep's calls, all different. Each has its own seed, and so depends on no other."""
    found: dict[str, Call] = {}
    for seed in itertools.count():
        call = User(seed).call()
        found.setdefault(call.text, call)
        if len(found) == COUNT:
            break
    return list(found.values())
