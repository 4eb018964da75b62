"""The hybrid's constants, a group for each stage. A pair falls from the first step to the last."""

from typing import NamedTuple

Pair = tuple[float, float]


class Relaxation(NamedTuple):
    steps: int = 400
    stride: Pair = (0.5, 0.005)  # the most that a log-diameter moves
    momentum: float = 0.6  # the share of the last move that carries on
    multiplier_rate: Pair = (0.3, 0.1)  # the most that a multiplier's logarithm moves
    penalty: Pair = (2.0, 1.5)  # a breach also counts at once, which damps the multipliers' swing
    small_slack: Pair = (2.0, 0.02)  # metres
    forgetting: float = 0.1  # how fast a limit's usual slack follows its latest
    least_multiplier: float = -4.0  # its logarithm, over the first
    stuck_multiplier: float = 3.0  # its logarithm, over the sum of all the first
    most_multiplier: float = 6.0  # the same
    droop: float = 10.0  # metres by which a stuck start's valves seem to yield at full demand
    uneven: Pair = (0.1, 0.4)  # the shares of the steps over which the smooth cost loses evenness,
    blend: Pair = (0.3, 0.6)  # gives way to that of split pipes,
    sharpen: Pair = (0.45, 0.8)  # and that sharpens
    binding: float = 0.3  # metres of slack that bind, in judging a result
    breach: float = 0.005  # the share of the cost that a metre of breach adds there
    reward_share: float = 0.3  # of the price of resilience, which counts as cost in both of these
    closed_width: float = 0.2  # of an omitted pipe, over its narrowest size
    lifting: tuple[int, int] = (16, 6)  # spans of further steps, and the steps in each,
    lift: float = 0.1  # in which a log-diameter rises by at most this
    clear: float = 0.002  # until every limit has these metres of slack


class Periods(NamedTuple):
    strides: int = 24  # the relaxation's regular steps in a day
    events: int = 3  # further steps for each tank, control and action of a rule,
    most_events: int = 100  # up to this many
    head: float = 0.03  # its solver's tolerances, in metres
    flow: float = 0.01  # and as a share
    trials: int = 20  # in one step
    steps: int = 200  # of a relaxation
    scatter: float = 0.25  # the spread of a fresh start's log-diameters about the drawn ones
    energy_seen: tuple[float, ...] = (0.0, 0.4, 1.0)  # shares of its gradient, by even chance
    energy_noise: float = 0.01  # the share of a lone start's value that it must clearly save
    effects_work: float = 2e7  # pipes times variables times solves, beyond which effects are coarse
    most_for_chance: int = 20  # variables; among more, a swarm is too slow


class Size(NamedTuple):
    whole: int = 600  # the most variables that are improved together;
    district: int = 300  # among more, a task takes a district of so many
    instant_pipes: int = 40_000  # in a working set of instants,
    instants: Pair = (24, 96)  # within these bounds on their number
    periods: int = 4  # in a working set
    shadowed: float = 3.0  # metres added to the slack of a loading that is the worst for no limit
    deepest: float = 2.0  # metres of breach beyond which a loading is hardly more of a concern,
    fading: float = 0.3  # and by which a concern fades at each survey
    settling: int = 3  # batches of relaxations in which a working set forms


class Sampling(NamedTuple):
    light: int = 4000  # pipes times loadings, up to which a batch has a whole chunk of starts
    few: tuple[int, int] = (8000, 32)  # up to this work it has this many, and beyond it one
    lone_pipes: int = 2000  # among more, a chain of lone starts gets further than batches
    lone_steps: Pair = (280, 800)  # the range that their steps are drawn from, outside a city
    raised: float = 0.6  # the most that log-diameters are raised, to round a start the safe way,
    rises: int = 24  # in so many steps
    fresh_share: float = 0.3  # of the tasks that start at random, once there is an elite
    sharpness: Pair = (3.0, 100.0)  # the range that a batch's is drawn from
    redrawn: Pair = (0.05, 0.3)  # the range of the share of a parent's pipes
    after_elite: Pair = (0.1, 0.5)  # the share of the steps skipped, to keep more of a parent
    after_relaxed: Pair = (0.05, 0.15)  # the same, for a batch's best; and for a city's
    most_batches: int = 8  # in one task
    most_lone: int = 48  # the same, if they have one start each,
    lone_work: int = 350_000  # as far as this many pipes solved in a step of them all allow
    patience: int = 3  # such batches in a row that may gain nothing; half, of a city or routes
    most_crossed: int = 8  # of a city's chain, whose best patches are put together
    reserved: float = 0.6  # the share of the time left that a chain leaves for improving its end
    worth_another: float = 1e-3  # the gain that earns a further batch
    most_rounded: int = 6  # of a batch's best starts
    rounding_work: int = 500_000  # pipes times variables, which bounds that number too
    alike: float = 0.05  # two rounded starts that differ in this share of their pipes, or less
    worth_improving: int = 4  # the place in the elite that a start must beat
    dropping: float = 0.6  # the share of perturbations that leave out the optional pipes
    dropped: tuple[int, int] = (1, 16)  # among so many neighbours
    most_for_chance: int = 200  # variables; among more, moves by chance cannot rival the gradient


class Rerouting(NamedTuple):
    pipes: tuple[int, int] = (4, 24)  # the range of the number of optional ones
    surcharge: Pair = (1.5, 4.0)  # whose costs are raised by a factor in this range,
    until: float = 0.4  # until this share
    steps: int = 600  # of so many,
    skipped: Pair = (0.12, 0.22)  # of which a share in this range is skipped


class Annealing(NamedTuple):
    strides: tuple[int, ...] = (-2, -1, -1, -1, -1, 1, 1, 1, 1, 2)  # sizes moved, by even chance
    sweeps: int = 50  # steps for each variable
    work: int = 200_000  # the most pipes that one member solves
    spans: int = 40  # the fewest, as each ends in a selection
    turnover: int = 6  # how many times over the population is replaced
    hottest: Pair = (0.2, 0.7)  # the range of the first temperature, over the usual cost of a size
    cooling: Pair = (1.0, 0.2)  # the temperature over the first
    breaching: Pair = (0.3, 0.06)  # the share of the designs that may breach any one limit
    multiplier_rate: float = 0.05  # its change in a step, per share that breaches too many
    multiplier: tuple[float, ...] = (0.1, 3.0, 1e4)  # least, first and most, over the temperature
    trials: int = 12  # a move that is slower to converge is given up,
    straggling: float = 1 / 32  # as are the slowest of the batch,
    unsolved: float = 1e3  # and counts as breaching every limit by these metres


class Swarm(NamedTuple):
    swarms: int = 8  # in one task
    particles: int = 64  # in each
    work: float = 2e7  # pipes solved in one task
    iterations: Pair = (10, 500)  # the bounds on what that work allows
    hopeless: float = 0.05  # a leader that is dearer than the best by this share is dropped


class Improvement(NamedTuple):
    reach: int = 2  # sizes up or down, of the changes whose effects are solved
    far_share: float = 0.25  # as many again as this, drawn from beyond the reach
    most_changes: int = 4096  # solved for one design
    most_limits: int = 1000  # the tightest; the others are tested only by solving
    ruinous: float = 10.0  # metres of breach that put a change too far from linear to combine
    most_rounds: int = 10  # of integer programmes
    notable: float = 3e-4  # the gain that earns any but a leader another round, in a slow problem
    failures: int = 2  # that a leader is allowed; any other design is left after its first
    spare_changes: int = 60  # offered to the integer programme, beyond those of the linear one
    shortlisted: int = 100  # the same, to the descent that mends its plan
    rows_at_a_time: int = 15  # limits that join a programme
    most_rows: int = 300  # in a programme
    negligible: float = 2e-5  # metres; float32's noise
    breach_penalty: float = 1e4  # per metre, in units of a usual change's cost
    nodes: int = 200  # of branch and bound; unlike a time, this gives one answer on every run


class LocalSearch(NamedTuple):
    most_moves: int = 8  # in one descent
    most_solved: tuple[int, int] = (512, 128)  # candidates for one move; in a city
    dear: float = 2e6  # pipes times variables times solves, beyond which a descent only repairs
    doubt: float = 0.01  # metres by which a predicted breach may turn out not to be one
    limits: int = 60  # the tightest, which are all that a prediction heeds
    changes: int = 511  # the most promising, from which moves are made up
    paired: int = 100  # the first so many of those are tried in every pair


class Front(NamedTuple):
    resolution: float = 5e-5  # of resilience; the cheapest design at each step of it is kept
    cycle: tuple[str, ...] = ("sweep", "climbing", "breeding", "climbing", "breeding")  # in turn,
    polishing: int = 2  # each followed by so many polishing tasks,
    least_cost: int = 4  # but until the least cost is found, one task in this many seeks it,
    lenience: int = 2  # with this many times the usual patience
    cheap_share: float = 0.5  # of the polishing tasks, which lean to where limits bind
    beyond_share: float = 0.08  # of them, which aim past the dear end,
    beyond: Pair = (5.0, 200.0)  # at so many times its price
    parents: int = 12  # of a polishing task,
    near: float = 0.02  # within about this share of the points
    most_batches: int = 2  # in one that relaxes: there are many prices to try
    relaxing: float = 0.4  # the share of those tasks that relax, where the others refine
    prices: Pair = (0.1, 100.0)  # of resilience in a sweep: over the least cost, and the dearest
    lone_prices: Pair = (0.1, 10.0)  # over the dearest, where a sweep has one start
    order: int = 4  # of the smooth maximum in a sweep, which lets pipes of one size move together
    even_starts: float = 0.7  # the share of a sweep's starts that have one size throughout
    regions: int = 256  # changed as a whole, in one climb,
    widest: int = 12  # of up to so many pipes from their centre
    fresh_share: float = 0.6  # of the sweeps, which start at random
    rises: tuple[float, ...] = (0.0, 0.03, 0.08, 0.15)  # of log-diameters, before rounding
    work: Pair = (1.5e7, 4.5e7)  # pipes solved in a task; beside the long ones of lone starts
    generations: int = 8  # in a task,
    brood: Pair = (256, 16_384)  # of so many designs each
    mutations: tuple[float, ...] = (0.9, 0.6, 0.3, 0.1)  # the chance of each
    strides: tuple[int, ...] = (-2, -1, -1, -1, 1, 1, 1, 2)
    run_ends: float = 0.55  # the chance that a run of pipes ends after each
    longest_run: int = 8
    climbed: float = 0.4  # the share of that work in a climb, whose designs take longer to make
    most_changed: int = 600  # variables, in one climb
    nearly_paying: int = 24  # changes that are combined too, though none pays alone
    price_spread: float = 0.4  # of the logarithm
    near_budget: float = 0.01  # the share of the front's points that are bred from
    patience: int = 24  # tasks in a row that raise the mean resilience by less than
    notable: float = 1e-4  # this
    most_confirmed: int = 4000  # designs,
    confirming: float = 0.15  # in about this share of a time limit at most


class Tasks(NamedTuple):
    opening: tuple[str, ...] = ("relaxation", "swarm", "annealing", "relaxation")  # need no parent
    elite: int = 16  # designs kept
    apart: float = 0.015  # each place down the elite must differ in this share more of the pipes
    kept_credit: float = 0.8  # of a stage's, after each of its tasks
    least_credit: float = 0.08  # so that no stage is ever dropped
    patience: Pair = (12, 40)  # bounds on the idle tasks, one per variable, that end a run
    agreement: int = 10  # idle tasks that one counts for, if it reaches the best design alone
    notable: float = 1e-4  # the least gain of a task that is not idle
    ahead: tuple[int, int] = (8, 4)  # tasks planned before the first is learnt from; if slow
    call_work: float = 2e6  # pipes solved between two looks at the clock
    most_lanes: int = 4096  # in one call on a GPU
    plausible: float = 1e-4**2  # the violation, of a tenth of a millimetre, worth asking EPANET of
    tries: tuple[int, ...] = (0, 1, 2, 4, 8, 16, 32, 64, 128)  # ranks; near ones tend to fail alike
    clear: float = 0.8  # the share of a margin that will do, since predictions are not exact
    margin: Pair = (5e-4, 0.1)  # the least and most metres kept clear, once EPANET has objected


RELAXATION, SAMPLING, ANNEALING, SWARM = Relaxation(), Sampling(), Annealing(), Swarm()
SIZE, FRONT, REROUTING = Size(), Front(), Rerouting()
PERIODS, IMPROVEMENT, LOCAL_SEARCH, TASKS = Periods(), Improvement(), LocalSearch(), Tasks()
