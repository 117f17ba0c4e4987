"""The exported function: its name, its manual, its checks, and the Hermite series of `hermite` in C."""

import re
from collections.abc import Iterable
from string import Template

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.expansion.export.derivation import Derivation
from densiq.expansion.export.exponentials import exponential_body, helper
from densiq.expansion.export.polynomials import polynomial_body
from densiq.formulas.formula import Formula, as_formula, is_smooth
from densiq.methods import MAX_ORDER
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import Piecewise

# C99 promises to tell external names apart by their first 31 characters. Macros start with a capital.
_NAME = re.compile(r"[a-z][A-Za-z0-9_]{0,30}")
_TAKEN = re.compile(
    # The language's own words.
    r"asm|auto|bool|break|case|char|const|continue|default|do|double|else|enum|extern|false|float|for|goto"
    r"|if|inline|int|long|main|register|restrict|return|short|signed|sizeof|static|struct|switch|true"
    r"|typedef|typeof|union|unsigned|void|volatile|while"
    # What math.h declares, and the built-in functions that a pricer might be named after.
    r"|c?(a?(cos|sin|tan)h?|atan2|cbrt|ceil|copysign|erfc?|exp(2|10|m1)?|f?abs|fdim|floor|fma|fmax|fmin|fmod"
    r"|frexp|hypot|ilogb|[jy][01n]|ldexp|[lt]?gamma|l?l?(rint|round)|log(10|1p|2|b)?|modf|nan|nearbyint"
    r"|nextafter|nexttoward|pow|remainder|remquo|scalbl?n|sqrt|trunc)[fl]?"
    r"|is(finite|greater(equal)?|inf|less(equal|greater)?|nan|normal|unordered)|fpclassify|signbit"
    r"|math_errhandling|float_t|double_t|abort|exit|free|index|malloc|printf|putc|putchar|puts"
)

_FILE = Template("""\
/* The asymptotic expansion of one model at order $order, written by densiq. C99; link with -lm.

   The arguments, and the values that the model was exported with:
$arguments

   For each of `count` strikes, it writes the undiscounted call and put, and the density.
   An output may be null, and so may an input with no entries. It returns
     0  on success;
     1  if an input is not finite, the expiry is not positive or a correlation is outside [-1, 1];
     2  if the model is not smooth at these numbers, or gives the underlying no variance;
     3  if a rate times the expiry is too large.
   It writes no output unless it returns 0. It keeps no state and allocates nothing. */

#include <math.h>

${helper}int $name(
    const double *state, const double *parameters, const double *correlations, double expiry,
    int count, const double *strikes, double *call, double *put, double *density)
{
    if (!(expiry > 0 && isfinite(expiry))) return 1;
$checks
    for (int i = 0; i < count; i++) if (!isfinite(strikes[i])) return 1;

    /* cumulant[k][j] is the coefficient of epsilon^k u^j in the cumulant generating function. */
    double centre, cumulant[$order][$order + 2] = {{0}};
$body

    /* Exponentiate the standardised series. Each power u^n then stands for the Hermite polynomial He_n. */
    const double deviation = sqrt(2 * cumulant[0][2]);
    double series[$order][3 * $order] = {{1}}, hermite[3 * $order] = {1};
    for (int k = 1; k < $order; k++) {
        for (int i = 1; i <= k; i++) {
            double scale = (double)i / k;
            for (int j = 1; j <= i + 2; j++) {
                scale /= deviation;
                if (cumulant[i][j] == 0) continue;
                for (int n = 0; n <= 3 * (k - i); n++)
                    series[k][n + j] += scale * cumulant[i][j] * series[k - i][n];
            }
        }
        for (int n = 0; n <= 3 * k; n++) {
            /* A first correction this large means that the variance is only rounding. */
            if (!(fabs(series[k][n]) < (k == 1 ? 1e8 : HUGE_VAL))) return 2;
            hermite[n] += series[k][n];
        }
    }
    centre += cumulant[0][1];
    const double mean = centre + deviation * hermite[1];
    if (!(deviation > 0 && isfinite(mean))) return 2;

    for (int i = 0; i < count; i++) {
        /* Beyond 39 deviations the Gaussian is zero, and a polynomial could overflow. */
        const double z = fmin(fmax((strikes[i] - centre) / deviation, -39), 39);
        const double bell = exp(-z * z / 2) * 0.3989422804014327, gain = mean - strikes[i];
        double previous = 0, latest = 1, price_sum = 1, density_sum = 0;
        for (int n = 0; n < 3 * $order - 2; n++) {
            const double next = z * latest - n * previous;
            price_sum += hermite[n + 2] * latest;
            density_sum += hermite[n] * latest;
            previous = latest;
            latest = next;
        }
        const double tail = erfc((gain > 0 ? -z : z) * 0.7071067811865476) / 2;
        const double time_value = deviation * bell * price_sum - fabs(gain) * tail;
        if (call) call[i] = time_value + fmax(gain, 0);
        if (put) put[i] = time_value + fmax(-gain, 0);
        if (density) density[i] = bell * density_sum / deviation;
    }
    return 0;
}
""")


def to_c(diffusion: Diffusion, underlying: Formula, *, order: int, name: str) -> str:
    """C99 source for `expand`, with the state, parameters, correlations and expiry left as arguments."""
    checks.instance("diffusion", diffusion, Diffusion, "a Diffusion")
    checks.whole("order", order, 1, MAX_ORDER)
    _check_name(name)
    _check_model(diffusion, underlying)
    dynamics = diffusion.dynamics
    derivation = Derivation(dynamics, as_formula(underlying), order)
    arguments = {
        "state": _labels(diffusion.state),
        "parameters": _labels(diffusion.parameters),
        "correlations": [" with ".join(_labels(pair)) for pair in diffusion.correlations],
    }
    places = {f"{group}[{i}]": label for group, labels in arguments.items() for i, label in enumerate(labels)}
    inputs = dict(zip((*derivation.starts.values(), *dynamics.parameters), places, strict=True))
    manual = (
        f"     {place:<17} {label} = {value!r}"
        for (place, label), value in zip(places.items(), diffusion.numbers.tolist(), strict=True)
    )
    if derivation.is_polynomial:
        needed, body = "", polynomial_body(derivation, inputs)
    else:
        needed, body = helper(name), exponential_body(derivation, inputs, name)
    return _FILE.substitute(
        name=name,
        order=order,
        arguments="\n".join(manual),
        checks="\n".join(_guard(group, len(labels)) for group, labels in arguments.items()),
        helper=needed,
        body=body,
    )


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        rule = "must be 1 to 31 ASCII letters, digits and underscores, with a small letter first"
        raise InputError("name", f"{rule}, got {name!a:.60}")
    if _TAKEN.fullmatch(name):
        raise InputError("name", f"must not be a word of C or its library, got {name!r}; try {name}_price")


def _check_model(diffusion: Diffusion, underlying: Formula) -> None:
    diffusion.check_formula("underlying", underlying)
    if not is_smooth(as_formula(underlying)):
        raise InputError("underlying", "must be smooth for the expansion, got one with max, min or step")
    for name, value in diffusion.parameters.items():
        if isinstance(value, Piecewise):
            rule = "must be one number to become an argument in C, got one that is piecewise in time"
            raise InputError(f"parameters.{name}", rule)


def _labels(names: Iterable[str]) -> list[str]:
    """Names that are safe in a comment: any character but a letter, digit or underscore is a code point."""
    return [re.sub(r"[^A-Za-z0-9_]", lambda match: f"<U+{ord(match[0]):04X}>", name) for name in names]


def _guard(group: str, count: int) -> str:
    if not count:
        return f"    (void){group};"
    holds = f"(fabs({group}[i]) <= 1)" if group == "correlations" else f"isfinite({group}[i])"
    return f"    for (int i = 0; i < {count}; i++) if (!{holds}) return 1;"
