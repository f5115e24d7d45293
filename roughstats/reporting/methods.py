"""What the page says of its methods, and whom it cites."""

MEANING = (
    "H is 1/2 for Brownian motion and for classical models such as Heston's. Below 1/2, volatility is rough."
)
OPTIONS_METHOD = (
    "H and the volatility of volatility are estimated twice in the same family: from the options, with errors from "
    "leaving out expiries, and from the history, by simulation. If the family's paths fail against the history, the "
    "history's H is Whittle's estimate instead, provided that its checks pass. "
    "The joint fit weighs the two estimates of H by their "
    "errors, and fits the rest to the options. Where they conflict, it goes at least as far as the history allows."
)
OPTION_HISTORY_METHOD = (
    "The pooled fit gives every date the same H and mean reversion, and its own variance curve and other parameters. "
    "The surface's moves need no model: a rough kernel makes the response to a return fall as maturity to the power "
    "H - 1/2. Both intervals allow for neighbouring dates being alike. The skew's exponent plus 1/2 is a mean over "
    "dates. It describes the skew, and equals H only as the maturity goes to zero, so it is not compared with the rest."
)
LEVERAGE_METHOD = (
    "Leverage is the mean change in log variance after a return, which is measured against a recent volatility. A "
    "rough model has it fall as the lag to the power H - 1/2, as the option skew does with maturity. Noise in the "
    "measure of variance cannot bias that H, but mean reversion lowers it. "
    "One smooth factor is fitted too, and the H is "
    "given only if the power law fits clearly better."
)
INDEX_METHOD = (
    "A volatility index averages the variance that is expected over its window, so from day to day it moves as "
    "Brownian motion does, whatever H is. Whittle's estimator fits the spectrum of that average, and H is that of the "
    "volatility behind it. Only moves over weeks and months identify it. The index also holds a risk premium, whose "
    "changes count as changes in volatility."
)
COMPARISON_METHOD = (
    "Each model is fitted to the series by simulation. Its p-value is the share of its own histories that are at least "
    "as unusual as the series, over 24 statistics, or 28 with returns. Eight more are never fitted, and a fit to the "
    "first half is tested on the second. A model with wide bands passes such tests easily, so the best model is the "
    "one with the lowest score of Dawid and Sebastiani, which also charges for the width of the bands."
)
ESTIMATOR_REFERENCES = [
    "Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.",
    "Bennedsen, Lunde and Pakkanen (2022). Decoupling the short- and long-term behavior of stochastic volatility. "
    "Journal of Financial Econometrics.",
    "Cont and Das (2024). Rough volatility: fact or artefact? Sankhya B.",
    "Fukasawa, Takabatake and Westphal (2022). Consistent estimation for fractional stochastic volatility model under "
    "high-frequency asymptotics. Mathematical Finance.",
    "Gatheral, Jaisson and Rosenbaum (2018). Volatility is rough. Quantitative Finance.",
    "Wang, Xiao and Yu (2023). Modeling and forecasting realized volatility with the fractional Ornstein-Uhlenbeck "
    "process. Journal of Econometrics.",
]


def estimator_method(noise: str | float) -> list[str]:
    """Return the paragraphs that explain how H was estimated, for the model of measurement noise that was used.

    `noise` is "white", "correlated", or the noise's known standard deviation. The last two both give a posterior.
    """
    if noise == "white":
        interval = (
            "The noise is taken to be white, and the interval holds every H "
            "that the likelihood does not reject."
        )
    else:
        interval = (
            "The estimate and interval are the posterior's, over every noise "
            "and mean reversion that the data allow."
        )
    return [
        "The Hurst exponent H says how changes in log volatility grow with the time between them. Measured volatility "
        "is the true one averaged over each period, which smooths it, plus noise, which roughens it. Whittle's "
        f"estimator fits the spectrum with both, and with mean reversion. {interval}",
        "Volatility is called rough if one smooth factor, slow or fast, is rejected on its logarithm; where it moves "
        "as in Heston's model, on variance too. A daily measure must also reject it on its means over three days, in "
        "which news that lasts counts as noise. The cautious interval holds the interval of such means too. "
        "The verdict holds over the timescales named, and the interval holds inside "
        "the fitted model. The other estimators do not allow for both noise and averaging, and can call a smooth "
        "volatility rough.",
        "A sum of smooth factors can imitate roughness over any finite range of timescales, as Abi Jaber shows. So one "
        "to four Ornstein-Uhlenbeck factors are fitted in the same way, with p-values from simulation. More data need "
        "more factors, and no data can rule them all out. "
        "Level shifts and regimes have the spectrum of slow factors, so "
        "they are rivals too.",
        "The fractional model needs an H above 0, so its interval can never contain 0. Multifractal volatility (H = 0) "
        "and long memory (H < 0) are therefore fitted too, and each is tested against it by simulation.",
    ]
