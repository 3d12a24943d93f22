# The operators of the .nl format, under its own numbers, with their first and second derivatives.
from libc cimport math as m

cdef enum:
    LEAF = -1
    PLUS = 0
    MINUS = 1
    TIMES = 2
    DIVIDE = 3
    REMAINDER = 4
    POWER = 5
    EXCESS = 6  # AMPL's "a less b"
    MIN = 11
    MAX = 12
    FLOOR = 13
    CEIL = 14
    ABS = 15
    NEGATE = 16
    OR = 20
    AND = 21
    LESS = 22
    LESS_EQUAL = 23
    EQUAL = 24
    GREATER_EQUAL = 28
    GREATER = 29
    NOT_EQUAL = 30
    NOT = 34
    IF_ELSE = 35
    TANH = 37
    TAN = 38
    SQRT = 39
    SINH = 40
    SIN = 41
    LOG10 = 42
    LOG = 43
    EXP = 44
    COSH = 45
    COS = 46
    ATANH = 47
    ATAN2 = 48
    ATAN = 49
    ASINH = 50
    ASIN = 51
    ACOSH = 52
    ACOS = 53
    SUM = 54
    QUOTIENT = 55  # AMPL's "a div b"
    ALL = 70
    ANY = 71
    CONSTANT_EXPONENT = 76
    SQUARE = 77
    CONSTANT_BASE = 78
    LOGISTIC = 79
    SIGNED_POWER = 80  # sign(a) |a|^b
    CALL = 1000  # not of the format: CALL + k is the tape's call number k of an imported function

cdef enum:
    UNKNOWN = 0
    LISTED = -1  # the file gives the number of operands

# The second derivatives of an operator on (a, b), in the order in which they are stored.
cdef enum:
    AA = 0
    AB = 1
    BB = 2


cdef inline int arity(int op) noexcept nogil:
    if op in (PLUS, MINUS, TIMES, DIVIDE, REMAINDER, POWER, EXCESS, ATAN2, QUOTIENT, CONSTANT_EXPONENT, CONSTANT_BASE):
        return 2
    if op in (OR, AND, LESS, LESS_EQUAL, EQUAL, GREATER_EQUAL, GREATER, NOT_EQUAL, SIGNED_POWER):
        return 2
    if op in (FLOOR, CEIL, ABS, NEGATE, NOT, SQUARE, LOGISTIC) or TANH <= op <= ACOS:
        return 1
    if op in (SUM, MIN, MAX, ALL, ANY):
        return LISTED
    return 3 if op == IF_ELSE else UNKNOWN


cdef inline bint is_step(int op) noexcept nogil:
    """Piecewise constant: no derivative passes through."""
    return op in (FLOOR, CEIL, QUOTIENT) or OR <= op <= NOT


cdef inline bint is_choice(int op) noexcept nogil:
    """Equal to one of its operands. The others may be undefined."""
    return op in (IF_ELSE, MIN, MAX)


cdef inline bint is_curved(int op, int pair) noexcept nogil:
    """Whether the second derivative `pair` can be other than zero."""
    if op in (POWER, SIGNED_POWER, ATAN2):
        return True
    if op == TIMES:
        return pair == AB
    if op == DIVIDE:
        return pair != AA
    return pair == AA and (op in (SQUARE, CONSTANT_EXPONENT, LOGISTIC) or TANH <= op <= ACOS)


cdef inline double unary(int op, double a, double* first, double* second) noexcept nogil:
    cdef double value, d = 0, dd = 0
    if op == SQUARE:
        value, d, dd = a * a, 2 * a, 2
    elif op == SIN:
        value, d = m.sin(a), m.cos(a)
        dd = -value
    elif op == COS:
        value, d = m.cos(a), -m.sin(a)
        dd = -value
    elif op == TAN:
        value = m.tan(a)
        d = 1 + value * value
        dd = 2 * value * d
    elif op == EXP:
        value = d = dd = m.exp(a)
    elif op == LOG:
        value, d = m.log(a), 1 / a
        dd = -d / a
    elif op == LOG10:
        value, d = m.log10(a), m.M_LOG10E / a
        dd = -d / a
    elif op == SQRT:
        value = m.sqrt(a)
        d = 0.5 / value
        dd = -0.5 * d / a
    elif op == SINH:
        value, d = m.sinh(a), m.cosh(a)
        dd = value
    elif op == COSH:
        value, d = m.cosh(a), m.sinh(a)
        dd = value
    elif op == TANH:
        value, d = m.tanh(a), 1 / m.cosh(a)  # 1 - tanh² would cancel in the tails
        d *= d
        dd = -2 * value * d
    elif op == ASIN:
        value, d = m.asin(a), 1 / m.sqrt((1 - a) * (1 + a))
        dd = a * d * d * d
    elif op == ACOS:
        value, d = m.acos(a), -1 / m.sqrt((1 - a) * (1 + a))
        dd = a * d * d * d
    elif op == ATAN:
        value, d = m.atan(a), 1 / (1 + a * a)
        dd = -2 * a * d * d
    elif op == ASINH:
        value, d = m.asinh(a), 1 / m.hypot(1, a)
        dd = -a * d * d * d
    elif op == ACOSH:
        value, d = m.acosh(a), 1 / m.sqrt((a - 1) * (a + 1))
        dd = -a * d * d * d
    elif op == ATANH:
        value, d = m.atanh(a), 1 / ((1 - a) * (1 + a))
        dd = 2 * a * d * d
    elif op == LOGISTIC:
        value = 1 / (1 + m.exp(-a))
        d = value / (1 + m.exp(a))  # 1 - value would cancel
        dd = -d * m.tanh(a / 2)
    elif op == ABS:
        value, d = m.fabs(a), -1 if a < 0 else 1
    elif op == FLOOR:
        value = m.floor(a)
    elif op == CEIL:
        value = m.ceil(a)
    else:  # NOT
        value = a if m.isnan(a) else <double>(a == 0)
    first[0], second[AA] = d, dd
    return value


cdef inline double power(double a, double b, double* first, double* second) noexcept nogil:
    """a^b with its derivatives by a."""
    cdef double value = m.pow(a, b)
    if 1e-290 < m.fabs(value) < 1e290 and a != 0:
        first[0] = b * value / a
        second[AA] = (b - 1) * first[0] / a
    else:
        first[0] = 0 if b == 0 else b * m.pow(a, b - 1)
        second[AA] = 0 if b == 0 or b == 1 else b * (b - 1) * m.pow(a, b - 2)
    return value


cdef inline double binary(int op, double a, double b, double* first, double* second) noexcept nogil:
    cdef double value, t, sign
    if op == TIMES:
        value, first[0], first[1], second[AB] = a * b, b, a, 1
    elif op == CONSTANT_EXPONENT:
        value, first[1] = power(a, b, first, second), 0
    elif op == DIVIDE:
        value, t = a / b, 1 / b
        first[0], first[1] = t, -value * t
        second[AB], second[BB] = -t * t, 2 * value * t * t
    elif op == POWER or op == SIGNED_POWER:
        sign = -1 if op == SIGNED_POWER and a < 0 else 1
        a *= sign
        value = sign * power(a, b, first, second)
        t = 0 if a == 0 and b > 0 else m.log(a)  # a^b log a tends to 0 with a
        first[1], second[BB] = value * t, value * t * t
        second[AA], second[AB] = sign * second[AA], m.pow(a, b - 1) + first[0] * t
    elif op == ATAN2:
        value, t = m.atan2(a, b), 1 / (a * a + b * b)
        first[0], first[1] = b * t, -a * t
        second[AA], second[AB] = 2 * first[0] * first[1], (a - b) * t * (a + b) * t
        second[BB] = -second[AA]
    elif op == REMAINDER:
        value, first[0], first[1] = m.fmod(a, b), 1, -m.trunc(a / b)
    elif op == EXCESS:
        value, first[0] = 0 if a < b else a - b, a > b
        first[1] = -first[0]
    else:
        value, first[0], first[1] = step(op, a, b), 0, 0
    return value


cdef inline double step(int op, double a, double b) noexcept nogil:
    if op == AND and a == 0:  # decided, even where b is undefined
        return 0
    if op == OR and m.fabs(a) > 0:
        return 1
    if m.isnan(a) or m.isnan(b):
        return m.NAN
    if op == QUOTIENT:
        return m.trunc(a / b)
    if op in (AND, OR):
        return b != 0
    if a < b:
        return op in (LESS, LESS_EQUAL, NOT_EQUAL)
    if a > b:
        return op in (GREATER, GREATER_EQUAL, NOT_EQUAL)
    return op in (EQUAL, LESS_EQUAL, GREATER_EQUAL)
