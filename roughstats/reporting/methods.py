"""What the page says of its methods, and whom it cites."""

MEANING = (
    "H is 1/2 for Brownian motion and for classical models such as Heston's. Volatility is rough if H is below "
    "1/2."
)
OPTIONS_METHOD = (
    "H and the volatility of volatility are estimated twice in the same model: once from the options, with "
    "standard errors from leaving out expiries, and once from the history, by simulation. If the model's "
    "simulated paths are rejected against the history, the history's H is taken from Whittle's estimator instead, "
    "provided that this estimate passes its checks. The joint fit weights the two estimates of H by their "
    "precision, and fits the other parameters to the options. If the two estimates conflict, the joint H is moved "
    "at least into the range that the history allows."
)
OPTION_HISTORY_METHOD = (
    "The pooled fit gives every date the same H and the same mean reversion. Each date has its own variance curve "
    "and other parameters. The estimate from the surface's moves needs no pricing model: under rough volatility, "
    "the response of implied volatility to a return falls with maturity as a power law with the exponent H - "
    "1/2. Both intervals allow for correlation between neighbouring dates. The page also shows the exponent of "
    "the skew plus 1/2, averaged over dates. That number describes the skew, and equals H only as the maturity "
    "goes to zero, so it is not compared with the estimates."
)
LEVERAGE_METHOD = (
    "Leverage is the mean change in log variance after a return, where the return is scaled by recent volatility. "
    "In a rough model, leverage falls with the lag as a power law with the exponent H - 1/2, just as the option "
    "skew falls with maturity. Measurement noise in the variance cannot bias this estimate of H, but mean "
    "reversion lowers it. A model with one smooth factor is also fitted, and H is reported only if the power law "
    "fits clearly better."
)
INDEX_METHOD = (
    "A volatility index is an average of the variance that is expected over the coming weeks. From one day to the "
    "next it therefore moves like Brownian motion, whatever H is. Whittle's estimator fits the spectrum of this "
    "average, and reports the H of the underlying volatility. Only moves over weeks and months identify that H. "
    "The index also contains a risk premium, and changes in the premium are counted as changes in volatility."
)
COMPARISON_METHOD = (
    "Each model is fitted to the series by simulation. Its p-value is the share of its simulated histories that "
    "are at least as unusual as the data, judged on 24 statistics, or 28 if there are returns. Eight more "
    "statistics are never fitted, and give two further tests, called held out and blind. In a last test, a fit to "
    "the first half of the series is compared with the second half. A model whose histories vary widely passes "
    "such tests easily. The best model is therefore chosen by the Dawid-Sebastiani score, which also penalizes "
    "that variation."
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
            "The noise is assumed to be white, and the interval contains every H that a likelihood ratio test "
            "does not reject."
        )
    else:
        interval = (
            "The estimate and the interval come from the posterior distribution of H, so they allow for "
            "uncertainty about the noise and the mean reversion."
        )
    return [
        "The Hurst exponent H describes how the size of changes in log volatility grows with the time over which "
        "they are measured. Measured volatility differs from true volatility in two ways. It is averaged over "
        "each period, which makes it look smoother, and it contains noise, which makes it look rougher. Whittle's "
        "estimator fits the spectrum of the series with a model that includes both effects, as well as mean "
        f"reversion. {interval}",
        "Volatility is called rough if a model with one smooth factor is rejected for log volatility, whether "
        "that factor is slow or fast. If the series moves as Heston's variance does, the model must be rejected "
        "for the variance too. For daily data it must also be rejected for three-day averages, so that news which "
        "lasts a few days is not mistaken for roughness. The cautious interval is wide enough to include the "
        "interval from those averages. The verdict applies only to the timescales that it names, and the interval "
        "assumes that the fitted model is correct. The other estimators do not allow for both noise and "
        "averaging, so they can make a smooth volatility look rough.",
        "A sum of smooth factors can imitate roughness over any finite range of timescales, as Abi Jaber (2019) "
        "shows. Models with one to four Ornstein-Uhlenbeck factors are therefore fitted in the same way, with "
        "p-values from simulation. A longer series needs more factors, but no series can rule out every such "
        "model. Shifts in level and changes of regime have the same spectrum as slow factors, so they are "
        "alternative explanations too.",
        "The rough (fractional) model requires H to be above 0, so its interval can never contain 0. Multifractal "
        "volatility (H = 0) and long memory (H < 0) are therefore fitted separately, and each is tested against "
        "the fractional model by simulation.",
    ]
