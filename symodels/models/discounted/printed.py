"""The figures of Tables 2 to 7 of the discounted model's paper. Trailing zeros are restored."""

#: By example, the trust-region columns and the Lagrange columns: three times and the cost.
EXAMPLES = {
    1: (
        """
        Case I: infeasible
        Case II: 4.0000 5.6511 10.0000 8442.2
        Case III: 2.8260 4.0000 10.0000 10939
        Case IV: 7.0728 10.0000 10.6875 6609.7
        Case V: 7.3884 10.4467 10.9871 6597.0
        Case VI: infeasible
        Optimum: V 1389.8
        """,
        """
        Case III: 3.4133 4.0000 10.0000 11408
        Case IV: 7.3258 10.0000 10.5929 6689.1
        Case V: 7.8387 10.7700 11.1174 6759.4
        """,
    ),
    2: (
        """
        Case I: infeasible
        Case II: 1.2000 1.4082 2.9744 53301
        Case III: 1.0318 1.2000 3.0000 56258
        Case IV: 2.2936 3.0000 3.2212 50048
        Case V: 2.5967 4.0573 4.2421 49112
        Case VI: infeasible
        Optimum: V 9085.3
        """,
        """
        Case III: 1.1943 1.2000 3.0000 59901
        Case IV: 2.3165 3.0000 3.2138 50668.9
        Case V: 2.6291 4.7948 5.0000 49118
        """,
    ),
    3: (
        """
        Case I: infeasible
        Case II: 4.0000 5.6511 10.0000
        Case III: 2.8260 4.0000 10.0000 6096.6
        Case IV: 6.9957 9.8926 10.6153 4348.9
        Case V: 7.0728 10.0000 10.6875 4348.1
        Case VI: infeasible
        Optimum: V 1383.4
        """,
        """
        Case III: 3.1413 4.0000 10.0000 6264.4
        Case IV: 7.1989 10.0000 10.6427 4409.5
        Case V: 7.2685 10.1000 10.7108 4407.8
        """,
    ),
    4: (
        """
        Case I: infeasible
        Case II: 1.2000 1.4074 2.9745 88357
        Case III: 1.0322 1.2000 3.0000 93291
        Case IV: 2.3023 3.0000 3.2212 83991
        Case V: 2.5702 3.7212 3.9259 82939
        Case VI: infeasible
        Optimum: V 9134.9
        """,
        """
        Case III: 1.2000 1.2000 3.0000 99610
        Case IV: 2.3655 3.0000 3.5148 84361
        Case V: 2.6353 4.4388 5.0000 82885
        """,
    ),
    5: (
        """
        Case I: infeasible
        Case II: 4.0000 5.6511 10.0000 3462.1
        Case III: 2.8260 4.0000 10.0000 4039.4
        Case IV: 6.1899 8.7646 9.8829 3274.6
        Case V: 7.0728 10.0000 10.6875 3313.1
        Case VI: infeasible
        Optimum: IV 1366.3
        """,
        """
        Case III: 3.3517 4.0000 10.0000 4265.1
        Case IV: 7.2056 10.0000 10.6516 3380
        Case V: 7.2056 10.0000 10.6516 3337.4
        """,
    ),
}

#: The best case, then the changes of the three times, the cost and the quantity.
SENSITIVITY = """
    backlog -25%: V 0.60 0.62 1.31 0.26 -1.09
    backlog -50%: V 1.63 1.67 3.17 0.61 -2.45
    backlog +25%: V -0.41 -0.41 -0.97 -0.19 0.86
    backlog +50%: infeasible
    discount -25%: V 2.52 2.59 1.64 8.89 0.28
    discount -50%: V 4.85 5.04 3.17 18.87 0.55
    discount +25%: V -2.73 -2.74 -1.75 -7.94 -0.30
    discount +50%: V -4.27 -4.28 -2.73 -15.02 -0.46
    shortage_cost -25%: V -4.27 -4.28 -2.73 -0.54 -0.46
    shortage_cost -50%: V -4.27 -4.28 -2.73 -1.25 -0.46
    shortage_cost +25%: V 2.70 2.78 1.76 0.33 0.30
    shortage_cost +50%: V 4.51 5.00 2.95 0.55 0.51
    lost_sale_cost -25%: V -0.90 -0.91 -0.58 -0.20 -0.09
    lost_sale_cost -50%: V -1.83 -1.85 -1.17 -0.42 -0.20
    lost_sale_cost +25%: V -0.88 -0.90 0.57 0.19 0.10
    lost_sale_cost +50%: V 1.74 1.78 1.13 0.37 0.19
    unit_cost -25%: V 3.07 3.16 0.71 -22.49 0.35
    unit_cost -50%: V 6.05 6.33 3.98 -45.15 0.68
    unit_cost +25%: V -3.15 -3.17 -2.02 22.32 -0.34
    unit_cost +50%: V -4.27 -4.28 -2.73 44.51 -0.46
    holding_cost -25%: V 1.21 1.24 0.79 -1.39 0.14
    holding_cost -50%: V 2.43 2.50 1.58 -2.82 0.27
    holding_cost +25%: V -1.20 -1.22 -0.78 1.37 -0.12
    holding_cost +50%: V -2.40 -2.42 -1.54 2.71 -0.26
    a -25%: V -0.12 0.30 0.19 -0.25 -0.35
    a -50%: V -0.22 0.63 0.40 -0.51 -0.71
    a +25%: V 0.12 -0.28 -0.18 0.24 0.34
    a +50%: V 0.25 -0.27 -0.34 0.47 0.67
    b -25%: V -0.10 1.03 0.65 -0.74 -1.01
    b -50%: V -0.34 1.31 0.83 -0.98 -1.36
    b +25%: V 0.31 -2.72 -1.73 1.93 2.51
    b +50%: V 5.12 -4.28 -2.73 5.58 8.28
    mu -25%: V -0.12 -0.03 -0.02 0.21 0.18
    mu -50%: V -0.47 -0.14 -0.09 0.92 0.72
    mu +25%: V -0.12 -0.03 -0.02 0.18 0.18
    mu +50%: V -0.48 -0.14 -0.09 0.67 0.71
    gamma -25%: V 3.39 0.96 0.61 1.64 2.38
    gamma -50%: V 13.03 3.65 2.30 5.57 9.24
    gamma +10%: V 5.49 5.50 3.33 0.52 0.95
    gamma +50%: infeasible
    alpha -25%: VI 35.35 4.12 6.56 -14.04 -6.38
    alpha -50%: infeasible
    alpha +25%: V -19.92 -1.62 1.18 8.47 -0.03
    alpha +50%: V -33.04 -2.70 2.15 14.40 -0.16
"""
