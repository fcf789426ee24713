* pyomo_lbp follower max 5.0
* pyomo_lbp leader max constant
NAME release-0.3 FREE
ROWS
 N  objective
 G  objective(New_York)
 G  objective(New_York)_2
 G  objective(newyork)
 G  objective(Sao_nPaulo)
 G  objective(_)
 G  objective(_)_2
 G  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx
 G  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2
 L  cap(New_York)
 L  cap(New_York)_2
 L  cap(newyork)
 L  cap(Sao_nPaulo)
 L  cap(_)
 L  cap(_)_2
 L  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx
 L  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2
COLUMNS
    MARKER  'MARKER'  'INTORG'
    N(New_York)  objective(New_York)  1.0
    N(New_York)  cap(New_York)  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(New_York)_2  objective(New_York)_2  1.0
    N(New_York)_2  cap(New_York)_2  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(newyork)  objective(newyork)  1.0
    N(newyork)  cap(newyork)  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(Sao_nPaulo)  objective(Sao_nPaulo)  1.0
    N(Sao_nPaulo)  cap(Sao_nPaulo)  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(_)  objective(_)  1.0
    N(_)  cap(_)  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(_)_2  objective(_)_2  1.0
    N(_)_2  cap(_)_2  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  1.0
    N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  -1.0
    MARKER  'MARKER'  'INTEND'
    MARKER  'MARKER'  'INTORG'
    N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  1.0
    N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  -1.0
    MARKER  'MARKER'  'INTEND'
    RHS_2  objective  -1.0
    y(New_York)  objective  -1.0
    y(New_York)  cap(New_York)  3.0
    y(New_York)_2  objective  -1.0
    y(New_York)_2  cap(New_York)_2  3.0
    y(newyork)  objective  -1.0
    y(newyork)  cap(newyork)  3.0
    y(Sao_nPaulo)  objective  -1.0
    y(Sao_nPaulo)  cap(Sao_nPaulo)  3.0
    y(_)  objective  -1.0
    y(_)  cap(_)  3.0
    y(_)_2  objective  -1.0
    y(_)_2  cap(_)_2  3.0
    y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  objective  -1.0
    y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  3.0
    y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  objective  -1.0
    y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  cap(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  3.0
    MARKER  'MARKER'  'INTORG'
    constant  objective  -100.0
    MARKER  'MARKER'  'INTEND'
RHS
    RHS  objective(New_York)  0.5
    RHS  objective(New_York)_2  0.5
    RHS  objective(newyork)  0.5
    RHS  objective(Sao_nPaulo)  0.5
    RHS  objective(_)  0.5
    RHS  objective(_)_2  0.5
    RHS  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  0.5
    RHS  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  0.5
RANGES
    RNG  objective(New_York)  3.0
    RNG  objective(New_York)_2  3.0
    RNG  objective(newyork)  3.0
    RNG  objective(Sao_nPaulo)  3.0
    RNG  objective(_)  3.0
    RNG  objective(_)_2  3.0
    RNG  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx  3.0
    RNG  objective(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2  3.0
BOUNDS
 PL BND  N(New_York)
 PL BND  N(New_York)_2
 PL BND  N(newyork)
 PL BND  N(Sao_nPaulo)
 PL BND  N(_)
 PL BND  N(_)_2
 PL BND  N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx
 PL BND  N(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2
 MI BND  RHS_2
 UP BND  RHS_2  -1.0
 FR BND  y(New_York)
 FR BND  y(New_York)_2
 FR BND  y(newyork)
 FR BND  y(Sao_nPaulo)
 FR BND  y(_)
 FR BND  y(_)_2
 FR BND  y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx
 FR BND  y(xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_2
 FX BND  constant  1.0
ENDATA
