"""The report's terms, for a reader who does not build tariffs."""

GLOSSARY = {
    "α (alpha)": "The price of one more class. A higher price gives fewer and wider classes.",
    "Base class": "The class of a factor whose relativity is 1. It decides no premium.",
    "Base rate": "The yearly cost of a policy in every base class, before any loading.",
    "Boosting": "A model of many small decision trees. It predicts well and cannot be printed as "
    "a tariff, so it serves as a yardstick.",
    "Class": "A range of values, a group of levels or a zone, whose policies share a relativity.",
    "Deviance": "How badly a model fits the claims; lower is better. One needless class saves "
    "about one point by chance.",
    "Exposure": "What claims are counted against: years of cover, or units such as payroll.",
    "Frequency": "The number of claims for each unit of exposure.",
    "GAM": "Generalised additive model: it gives each factor a smooth curve, and no classes. In "
    "the charts it is blue, with its 95% band.",
    "Gini": "How well a model ranks the risks. At 0 it does no better than chance.",
    "GLM": "Generalised linear model, the tariff: a base rate times a relativity for each factor.",
    "Held out": "Policies that were kept from a fit, so that it can be judged on claims that it "
    "has not seen.",
    "Interaction": "A correction for a combination of two factors, on top of their own tables.",
    "Large-loss loading": "Claims are cut off at a threshold for the fit. What lies above it comes "
    "back as the same percentage on every premium.",
    "Loss ratio": "Losses over premium.",
    "Observed": "In a factor’s chart, the green dots: the relativity that the claims show, with "
    "large losses capped and the other factors allowed for. In its table, observed over tariff is "
    "those claims over what the tariff expects.",
    "Premium at stake": "The premium that a cure would move or, where that is not known, the "
    "premium of the policies concerned. It ranks the reservations, and is not an expected loss.",
    "Relativity": "The multiplier of a class. Tables give it against the base class, and charts "
    "against the average policy.",
    "Severity": "The average cost of a claim.",
    "Shrinkage": "Drawing an effect towards none, the further the fewer claims speak for it.",
    "Zone": "Territories with a similar risk, which share a relativity. They need not touch.",
}
