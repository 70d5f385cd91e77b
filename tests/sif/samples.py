"""Small SIF files for the tests, written with | between the fields."""

COLUMNS = (1, 4, 14, 24, 39, 49)


def sif_text(source):
    """Lay out each line with a | in fixed columns. Other lines are titles and comments."""
    lines = []
    for line in source.strip().splitlines():
        text = line.strip()
        if "|" in text:
            fields, text = text.split("|"), ""
            for column, field in zip(COLUMNS, fields, strict=False):
                text = text.ljust(column) + field
        lines.append(text)
    return "\n".join(lines) + "\n"


# minimise   sum_i (x_i - i)^2 / 2  +  (3 x_1 x_2 + 1)^3  +  x_1^2  +  4 x_1 x_2
# subject to 0 <= 2 sin(x_i - 2 x_{i+1}) + x_i - 0.5 <= 3  for i < N,   x_1 + 2 x_N = 1
CHAIN = sif_text("""
    NAME          CHAIN
    *   classification OOR2-AN-V-V
    *IE N                   10             $-PARAMETER
    IE|N||3|$-PARAMETER
    *IE N                   1000           $-PARAMETER
    RE|WEIGHT||2.0|$-PARAMETER
    IE|1||1
    IE|2||2
    IA|N-1|N|-1
    VARIABLES
    DO|I|1||N
    X|X(I)
    ND|
    GROUPS
    DO|I|1||N
    XN|FIT(I)|X(I)|1.0
    XN|FIT(I)|'SCALE'|2.0
    OD|I
    DO|I|1||N-1
    XG|WAVE(I)|X(I)|1.0
    ND|
    N|CUBE
    XE|ENDS|X(1)|1.0|X(N)|2.0
    CONSTANTS
    X|RHS|'DEFAULT'|0.5
    |RHS|CUBE|-1.0|ENDS|1.0D+0
    DO|I|1||N
    RI|RI|I
    Z|RHS|FIT(I)||RI
    ND|
    RANGES
    X|RANGE|'DEFAULT'|3.0
    BOUNDS
    FR|BOX|'DEFAULT'
    LO|BOX|X1|-4.0
    XU|BOX|X(N)|5.0
    START POINT
    V|START|'DEFAULT'|0.25
    V|START|X2|-0.5
    QUADRATIC
    |X1|X1|2.0|X2|4.0
    ELEMENT TYPE
    EV|SINE|A||B
    IV|SINE|U
    EV|PRODUCT|A||B
    EP|PRODUCT|K
    ELEMENT USES
    T|'DEFAULT'|SINE
    DO|I|1||N-1
    IA|I+1|I|1
    ZV|S(I)|A||X(I)
    ZV|S(I)|B||X(I+1)
    ND|
    T|P|PRODUCT
    V|P|A||X1
    V|P|B||X2
    P|P|K|3.0
    GROUP TYPE
    GV|POWER|T
    GP|POWER|P
    GROUP USES
    DO|I|1||N
    XT|FIT(I)|POWER
    XP|FIT(I)|P|2.0
    ND|
    DO|I|1||N-1
    ZE|WAVE(I)|S(I)||WEIGHT
    ND|
    T|CUBE|POWER
    E|CUBE|P
    P|CUBE|P|3.0
    ENDATA
    ELEMENTS      CHAIN
    TEMPORARIES
    R|S
    M|SIN
    INDIVIDUALS
    T|SINE
    R|U|A|1.0|B|-2.0
    A|S||SIN( U )
    F|||S
    G|U||COS( U )
    H|U|U|- S
    T|PRODUCT
    F|||K * A
    F+|||* B
    G|A||K * B
    G|B||K * A
    H|A|B|K
    ENDATA
    GROUPS        CHAIN
    INDIVIDUALS
    T|POWER
    F|||T ** P
    G|||P * T ** ( P - 1.0 )
    H|||P * ( P - 1.0 ) * T ** ( P - 2.0 )
    ENDATA
""")


def data_only(body):
    """A file whose body starts on line 2."""
    return sif_text(f"NAME          SAMPLE\n{body.strip()}\nENDATA")


def formula(statements, temporaries="", count=1):
    """A file whose constraint i is one element, with these statements, of V = x_i."""
    return sif_text(f"""
        NAME          SAMPLE
        IE|1||1
        IE|N||{count}
        GROUPS
        DO|I|1||N
        XE|C(I)
        ND|
        ELEMENT TYPE
        EV|FORMULA|V
        ELEMENT USES
        DO|I|1||N
        XT|E(I)|FORMULA
        ZV|E(I)|V||X(I)
        ND|
        GROUP USES
        DO|I|1||N
        XE|C(I)|E(I)
        ND|
        ENDATA
        ELEMENTS      SAMPLE
        TEMPORARIES
        {temporaries}
        INDIVIDUALS
        T|FORMULA
        {statements}
        ENDATA
    """)


def expression(text, count=1):
    pieces = [text[start : start + 40] for start in range(0, len(text), 40)]
    return formula("F|||" + "\nF+|||".join(pieces) + "\nG|V||1.0", count=count)
