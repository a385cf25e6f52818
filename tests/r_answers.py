"""What R gives on the data sets of public_data.py.

The figures are from R 4.2.2 with survival 3.5-3, mstate 0.3.3, flexsurv 2.3.2 and cmprsk 2.2-11.
Every coxph has Efron's ties.
"""

#: mstate: probtrans with Greenwood's errors, on the Nelson–Aalen hazards from msfit.
EBMT3_AALEN_JOHANSEN = [
    {
        "start_time": 0,
        "start_state": "transplant",
        "times": [30, 100, 365, 730, 1825],
        "probabilities": [
            [0.64757050106, 0.3278791594, 0.024550339539],
            [0.4190623761, 0.47358909398, 0.10734852992],
            [0.30238325486, 0.41506764038, 0.28254910475],
            [0.2757060693, 0.38048515369, 0.34380877701],
            [0.23723577235, 0.3387320017, 0.42403222595],
        ],
        "greenwood_se": [
            [0.010187916157, 0.010011249954, 0.0032996296327],
            [0.010533737891, 0.010657823545, 0.0066170296152],
            [0.0098759088112, 0.010613528918, 0.00976413723],
            [0.009688187541, 0.010528147545, 0.010425031626],
            [0.010117673183, 0.010911750446, 0.012160471995],
        ],
    },
    {
        "start_time": 100,
        "start_state": "recovered",
        "times": [365, 730, 1825],
        "probabilities": [
            [0, 0.81361894217, 0.18638105783],
            [0, 0.74491532188, 0.25508467812],
            [0, 0.66317083762, 0.33682916238],
        ],
        "greenwood_se": [
            [0, 0.012039715454, 0.012039715454],
            [0, 0.013573562654, 0.013573562654],
            [0, 0.01629959341, 0.01629959341],
        ],
    },
]

#: flexsurvreg(dist="weibull") for each transition, on the time in the state.
EBMT3_WEIBULL = {
    "1->2": {
        "shape": 0.40705779552,
        "scale": 904.3791926248,
        "covariance_log_shape_log_scale": [
            [0.00058118237017, -0.00054499142155],
            [-0.00054499142155, 0.0056737119],
        ],
        "loglik": -7824.5568616006,
    },
    "1->3": {
        "shape": 0.65222963586,
        "scale": 3013.2267609448,
        "covariance_log_shape_log_scale": [
            [0.0011758739115, -0.0018117859484],
            [-0.0018117859484, 0.0079241522689],
        ],
        "loglik": -3833.0380211575,
    },
    "2->3": {
        "shape": 0.61081227951,
        "scale": 5359.9385493328,
        "covariance_log_shape_log_scale": [
            [0.0021262632723, -0.0033350446648],
            [-0.0033350446648, 0.012229208441],
        ],
        "loglik": -3382.6820852691,
    },
}

#: coxph from recovery to relapse or death, on the time since the transplant, and its baseline.
EBMT3_COX = {
    "covariates": ["tcd == 'TCD'", "age == '>40'"],
    "ties": "efron",
    "coef": [0.19496684671, 0.55858408076],
    "times": [30, 100, 365, 730, 1825],
    "breslow_cumulative_hazard_at_zero_covariates": [
        0.0022096490152,
        0.040952263861,
        0.20233227466,
        0.27194193786,
        0.36361561233,
    ],
}

#: optim on S = fraction + (1 − fraction) × Weibull S, for relapse or death, in years.
EBMT3_CURE = {
    "log_likelihood": -2165.8544,
    "parameters": {
        "shape": {"estimate": 0.86258309, "se": 0.026548134},
        "scale": {"estimate": 1.203263, "se": 0.070623217},
        "fraction": {"estimate": 0.55762721, "se": 0.013022184},
    },
    "times": [1, 5, 50],
    "survival": [0.74623631, 0.57214669, 0.55762721],
}

#: As for ebmt3, without the 64 rows of zero length.
PROTHR_AALEN_JOHANSEN = [
    {
        "start_time": 0,
        "start_state": "Normal",
        "times": [365, 730, 1825, 3650],
        "probabilities": [
            [0.69700359188, 0.16118823985, 0.14180816826],
            [0.58577880757, 0.18297993301, 0.23124125942],
            [0.40723893584, 0.1263826248, 0.46637843936],
            [0.2479831236, 0, 0.7520168764],
        ],
        "greenwood_se": [
            [0.024547871972, 0.017707383, 0.018470037861],
            [0.02600509196, 0.019282423546, 0.022124713149],
            [0.026940318682, 0.018482878606, 0.027042992983],
            [0.031008632798, 0, 0.031008632798],
        ],
    },
    {
        "start_time": 365,
        "start_state": "Low",
        "times": [730, 1825, 3650],
        "probabilities": [
            [0.32301717797, 0.53048633714, 0.14649648489],
            [0.36954519018, 0.1552299403, 0.47522486952],
            [0.23851819769, 0, 0.76148180231],
        ],
        "greenwood_se": [
            [0.038113908825, 0.04231560394, 0.029479195533],
            [0.030900770945, 0.023011335236, 0.034116909065],
            [0.03162895311, 0, 0.03162895311],
        ],
    },
]

#: The cumulative incidences of the two causes, and their errors.
AIDSSI_INCIDENCE = {
    "states": ["event-free", "AIDS", "SI"],
    "times": [2, 5, 10, 13],
    "probabilities": [
        [0.95329131122, 0.0063241548137, 0.04038453397],
        [0.71273042553, 0.12971226199, 0.15755731248],
        [0.33035836668, 0.33505176852, 0.33458986481],
        [0.21657024466, 0.4081953884, 0.37523436694],
    ],
    "se": [
        [0.011778737569, 0.0044577691888, 0.010975113456],
        [0.025764314211, 0.019143640096, 0.020689649842],
        [0.028367751967, 0.028082840449, 0.027836742795],
        [0.02604167269, 0.029892966631, 0.029196625013],
    ],
}

#: cuminc(...)$Tests by ccr5, for the 324 people with a genotype.
AIDSSI_GRAY = {
    "AIDS": {"statistic": 13.149851, "df": 1, "p": 0.00028754208},
    "SI": {"statistic": 0.005817877, "df": 1, "p": 0.93920031},
}

#: coxph and survreg on age + sex, and survfit for a man of 60.
LUNG = {
    "cox": {
        "times": [60, 365],
        "survival": [0.9160002, 0.35522623],
        "se": [0.020082097, 0.043318918],
        "ratios": {
            "age": {
                "estimate": 1.0171914,
                "lower": 0.99896858,
                "upper": 1.0357467,
                "p": 0.064591012,
            },
            "sex": {
                "estimate": 0.59856598,
                "lower": 0.43109358,
                "upper": 0.83109851,
                "p": 0.002178445,
            },
        },
    },
    "weibull": {
        "log_likelihood": -1147.0544,
        "ratios": {
            "age": {
                "estimate": 0.98781779,
                "lower": 0.97443894,
                "upper": 1.0013803,
                "p": 0.078118863,
            },
            "sex": {
                "estimate": 1.4653368,
                "lower": 1.1413767,
                "upper": 1.8812476,
                "p": 0.0027239089,
            },
        },
    },
}

#: The same with cluster=inst, for the 227 people with a hospital.
LUNG_BY_CENTRE = {
    "cox": {
        "age": {"estimate": 0.017033496, "se": 0.0073273931},
        "sex": {"estimate": -0.5116683, "se": 0.1282306},
    },
    "weibull": {
        "age": {"estimate": -0.012290487, "se": 0.0059693351},
        "sex": {"estimate": 0.38319085, "se": 0.11116142},
    },
}

#: coxph(Surv(entry, exit, event) ~ treated + age), with and without cluster=person.
CGD = {
    "robust": {
        "treated": {"estimate": -1.1200824, "se": 0.30993094},
        "age": {"estimate": -0.030548597, "se": 0.014447423},
    },
    "plain": {
        "treated": {"estimate": -1.1200824, "se": 0.26127814},
        "age": {"estimate": -0.030548597, "se": 0.013145557},
    },
}

#: coxph on age + surgery + transplant, and the exponential model by a Poisson glm.
HEART = {
    "cox": {
        "age": {"estimate": 0.030536356, "se": 0.013892834},
        "surgery": {"estimate": -0.77332848, "se": 0.35966801},
        "transplant": {"estimate": 0.016095316, "se": 0.30858591},
    },
    "exponential": {
        "age": {"estimate": 0.057826151, "se": 0.01437467},
        "surgery": {"estimate": -0.93381525, "se": 0.35916784},
        "transplant": {"estimate": -1.1523957, "se": 0.24135947},
    },
}

#: One coxph on the time in the state, with a row for each possible move and strata(transition).
MGUS2_SHARED = {
    "mgus -> pcm": {"male": {"estimate": -0.059343863, "se": 0.18723235}},
    "mgus -> dead": {
        "age": {"estimate": 0.063997628, "se": 0.0034931393},
        "male": {"estimate": 0.39122868, "se": 0.069655308},
    },
    "pcm -> dead": {
        "age": {"estimate": 0.063997628, "se": 0.0034931393},
        "entry": {"estimate": 0.0067680641, "se": 0.0014592283},
    },
}

#: survdiff by sex.
MGUS2_LOGRANK = {
    "mgus -> pcm": {"statistic": 0.10054705, "df": 1, "p": 0.75117414},
    "mgus -> dead": {"statistic": 10.987568, "df": 1, "p": 0.00091725096},
}

#: optim: the hazard of this invented life table at the age reached, plus a Weibull hazard with a
#: time ratio for men. Times are in years, and 0.45 is added to each age.
MGUS2_EXCESS = {
    "ages": [0, 50, 60, 70, 80, 90],
    "rates": {
        "F": [0.002, 0.004, 0.009, 0.025, 0.07, 0.18],
        "M": [0.003, 0.007, 0.016, 0.04, 0.1, 0.22],
    },
    "log_likelihood": -3108.7893,
    "parameters": {
        "shape": {"estimate": 0.67669235, "se": 0.039463387},
        "scale": {"estimate": 61.331455, "se": 13.022747},
        "male": {"estimate": -0.42401314, "se": 0.21383883},
    },
    "survival_at_10_of_man_aged_65": 0.51146645,
}

#: optim: the log cumulative hazard is a natural cubic spline of log time, plus the covariates.
GBSG_ROYSTON_PARMAR = {
    "knots": [72, 502, 873, 2456],
    "log_likelihood": -2583.099,
    "coefficients": {
        "hormon": {"estimate": -0.35516288, "se": 0.12506264},
        "nodes": {"estimate": 0.057755454, "se": 0.0066566831},
    },
    "times": [365, 1000, 2000],
    "survival": [0.94231907, 0.75509813, 0.56654947],
}
