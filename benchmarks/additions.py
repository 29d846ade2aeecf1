"""Everyday additions to a seeded chain, in plain Pyomo as a user would write them."""

import pyomo.environ as pyo


def rows(m):
    return m.buyers if hasattr(m, "buyers") else m.products


def frequency(m, i):
    return m.frequency[i] if hasattr(m, "frequency") else 1 / m.interval[i]


def unbinding(m):
    """The yardstick: a constraint that the free optimum meets."""
    m.roomy = pyo.Constraint(expr=sum(m.lot_size.values()) <= 1e12)


def pallets(m):
    """Freight is paid by the pallet of 400 units, at 12 each."""
    m.pallets = pyo.Var(rows(m), domain=pyo.NonNegativeIntegers, bounds=(0, 200))
    m.fits = pyo.Constraint(rows(m), rule=lambda m, i: m.lot_size[i] <= 400 * m.pallets[i])
    m.objective.expr += sum(12 * m.pallets[i] * frequency(m, i) for i in rows(m))


def discount(m):
    """A buyer whose lots reach 2,000 units earns 600 a year."""
    m.earns = pyo.Var(rows(m), domain=pyo.Binary)
    m.reaches = pyo.Constraint(rows(m), rule=lambda m, i: m.lot_size[i] >= 2000 * m.earns[i])
    m.objective.expr -= 600 * sum(m.earns.values())


def credit(m):
    """Interest is due on stock that outlasts 15 days of trade credit."""

    def interest(t):
        return pyo.Expr_if(t >= 15 / 365, 60000 * (t - 15 / 365) ** 2 / t, 0)

    m.objective.expr += sum(interest(m.interval[i]) for i in rows(m))


def emissions(m):
    """Deliveries and waste share one cap on emissions."""
    m.cap = pyo.Constraint(expr=40 * m.delivery_rate + 2 * m.waste_rate <= 920 * len(rows(m)))


def dock(m):
    """The first lots of a cycle must all fit on the dock."""
    m.dock = pyo.Constraint(expr=sum(m.lot_size.values()) <= 1100 * len(rows(m)))


def regions(m):
    """Each of five regions has a fleet that makes so many deliveries a year."""
    groups = [list(rows(m))[first::5] for first in range(5)]
    m.fleet = pyo.Constraint(
        range(5),
        rule=lambda m, r: sum(frequency(m, i) for i in groups[r]) <= (10 + r) * len(groups[r]),
    )


def vans(m):
    """Each delivery takes whole vans of 1,500 units, at 45 each."""
    m.objective.expr += sum(45 * pyo.ceil(m.lot_size[i] / 1500) * frequency(m, i) for i in rows(m))


def habit(m):
    """Buyers dislike any interval but three weeks."""
    m.objective.expr += sum(20_000 * abs(m.interval[i] - 21 / 365) for i in rows(m))


def tariff(m):
    """Handling costs a year, as a curve in the lot size that is neither convex nor concave."""
    m.handling = pyo.Var(rows(m))
    m.tariff = pyo.Piecewise(
        rows(m),
        m.handling,
        m.lot_size,
        pw_pts=[0, 1000, 1800, 2500, 60_000],
        f_rule=[0, 900, 1000, 1900, 20_000],
        pw_constr_type="EQ",
        pw_repn="INC",
        unbounded_domain_var=True,
    )
    m.objective.expr += sum(m.handling.values())


def overflow(m):
    """What a shop cannot hold of a lot goes to rented space, of which there is only so much."""
    m.rented = pyo.Var(rows(m), domain=pyo.NonNegativeReals)
    m.spills = pyo.Constraint(rows(m), rule=lambda m, i: m.rented[i] >= m.lot_size[i] - 1500)
    m.space = pyo.Constraint(expr=sum(m.rented.values()) <= 100 * len(rows(m)))
    m.objective.expr += 0.1 * sum(m.rented.values())


def trucks(m):
    """A truck makes 60 deliveries a year, and is leased for 4,000."""
    m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.enough = pyo.Constraint(expr=m.delivery_rate <= 60 * m.trucks)
    m.objective.expr += 4000 * m.trucks


def truck_size(m):
    """All trucks are of one size, which must take the largest lot and is paid for."""
    m.truck_size = pyo.Var(bounds=(0, 10_000))
    m.takes = pyo.Constraint(rows(m), rule=lambda m, i: m.lot_size[i] <= m.truck_size)
    m.objective.expr += 0.3 * len(rows(m)) * m.truck_size


ADDITIONS = (
    *(pallets, discount, credit, emissions, dock, regions),
    *(vans, habit, tariff, overflow, trucks, truck_size),
)
