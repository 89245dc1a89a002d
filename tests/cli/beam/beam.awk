# Reads a deck like beam.in by its columns, and prints six digits of each output.
function field(k) { return substr($0, 12 * k + 1, 12) + 0 }
/^SECTION/ { b = field(1); h = field(2); flange = field(3); web = field(4) }
/^LENGTH/ { span = field(1) }
/^LOAD/ { load = field(1) }
END {
    modulus = 210000; density = 7.85e-9
    area = b * h - (b - 2 * web) * (h - 2 * flange)
    inertia = (b * h ^ 3 - (b - 2 * web) * (h - 2 * flange) ^ 3) / 12
    print "BEAM 1.0"
    printf "mass: %.6g kg\n", 1000 * density * area * span
    printf "stress = %.6g MPa\n", load * span * h / 2 / inertia
    printf "deflection = %.6g mm\n", load * span ^ 3 / (3 * modulus * inertia)
    printf "slenderness = %.6g\n", h / web
    printf "frequency = %.6g Hz\n", 0.5596 * sqrt(modulus * inertia / (density * area * span ^ 4))
    print "normal termination"
}
