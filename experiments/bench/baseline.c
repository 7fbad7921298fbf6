/* The textbook Escalator Boxcar Train (de Roos 1988, eqs. 13-16) for daphnia_magna with logistic food.
 *
 * Dormand-Prince 5(4) with a tolerance of 1e-6. As in EBTtool, a step stops where a cohort matures, and the dead
 * are removed between cycles.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double birth_length, maturation_length, max_length, growth_constant, half_saturation, max_ingestion,
        max_fecundity, death_rate, regrowth_rate, max_food, kappa, max_age;
} Parameters;

enum { FOOD, NEWBORNS, OFFSET, HEAD }; /* a state is these, then the n numbers, then the n lengths */

static const double TOLERANCE = 1e-6;
static const double A[6][6] = {
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double E[7] = {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};

typedef struct {
    Parameters p;
    int n, adults; /* cohorts run from oldest to youngest, so the adults come first */
    double *y, *trial, *k[7], *age, step;
    long evaluations; /* of one cohort */
} Run;

static inline double larger(double a, double b) { return a > b ? a : b; }

static void rates(Run *run, const double *restrict y, double *restrict change) {
    const Parameters p = run->p;
    const int n = run->n;
    const double *number = y + HEAD, *length = number + n, lb = p.birth_length;
    const double f = y[FOOD] / (p.half_saturation + y[FOOD]), upkeep = p.kappa / p.max_length, rest = 1 / (1 - p.kappa);
    double area = y[NEWBORNS] * lb * lb + 2 * lb * y[OFFSET], births = 0;
    for (int i = 0; i < n; i++) {
        change[HEAD + i] = -p.death_rate * number[i];
        change[HEAD + n + i] = p.growth_constant * larger(p.max_length * f - length[i], 0);
        area += number[i] * length[i] * length[i];
    }
    for (int i = 0; i < run->adults; i++) {
        const double spare = larger((f - upkeep * length[i]) * rest, 0);
        births += number[i] * length[i] * length[i] * (spare < f ? spare : f);
    }
    const double growth = p.growth_constant * larger(p.max_length * f - lb, 0);
    change[FOOD] = p.regrowth_rate * y[FOOD] * (1 - y[FOOD] / p.max_food) - p.max_ingestion * f * area;
    change[NEWBORNS] = p.max_fecundity * births - p.death_rate * y[NEWBORNS];
    change[OFFSET] = growth * y[NEWBORNS] - (p.death_rate + (growth > 0) * p.growth_constant) * y[OFFSET];
    run->evaluations += n;
}

/* Fills `trial` and returns its error in units of the tolerance. k[0] holds the rates at y. */
static double try_step(Run *run, double h) {
    const int size = HEAD + 2 * run->n;
    double *restrict trial = run->trial, squares = 0;
    for (int stage = 0; stage < 6; stage++) {
        memcpy(trial, run->y, size * sizeof(double));
        for (int j = 0; j <= stage; j++) {
            const double weight = h * A[stage][j], *restrict k = run->k[j];
            for (int i = 0; i < size; i++) trial[i] += weight * k[i];
        }
        rates(run, trial, run->k[stage + 1]);
    }
    for (int i = 0; i < size; i++) {
        double error = 0;
        for (int j = 0; j < 7; j++) error += E[j] * run->k[j][i];
        error *= h / (TOLERANCE * larger(fabs(run->y[i]), fabs(trial[i])) + 1e-13);
        squares += error * error;
    }
    return sqrt(squares / size);
}

static void integrate(Run *run, double left) {
    const double threshold = run->p.maturation_length;
    rates(run, run->y, run->k[0]);
    while (left > 1e-12) {
        double h = run->step < left ? run->step : left, error = try_step(run, h);
        if (!(error <= 1) || h == run->step) run->step = h * fmin(5, fmax(0.2, 0.9 * pow(error, -0.2)));
        if (!(error <= 1)) continue;
        const int next = HEAD + run->n + run->adults;
        const int matures = run->adults < run->n && run->trial[next] > threshold;
        if (matures) {
            h *= larger(threshold - run->y[next], 0) / (run->trial[next] - run->y[next]);
            try_step(run, h);
            run->adults++;
        }
        double *old = run->y, *first = run->k[0];
        run->y = run->trial, run->trial = old;
        run->k[0] = run->k[6], run->k[6] = first;
        if (matures) rates(run, run->y, run->k[0]);
        left -= h;
    }
}

/* Closes the boundary cohort, removes the dead, and returns the number of the living. */
static double renumber(Run *run, double cycle) {
    const Parameters p = run->p;
    double *y = run->y, *number = y + HEAD, *length = number + run->n, total = 0;
    const double starving = p.max_length * y[FOOD] / (p.half_saturation + y[FOOD]) / p.kappa;
    int dead = 0; /* the oldest are also the longest */
    for (int i = 0; i < run->n; i++) run->age[i] += cycle;
    while (dead < run->n && (run->age[dead] > p.max_age - 1e-9 || length[dead] > starving)) dead++;
    const int kept = run->n - dead, n = kept + (y[NEWBORNS] > 0);
    memmove(run->age, run->age + dead, kept * sizeof(double));
    memmove(number, number + dead, kept * sizeof(double));
    memmove(number + n, length + dead, kept * sizeof(double));
    if (n > kept) {
        number[kept] = y[NEWBORNS];
        number[n + kept] = p.birth_length + y[OFFSET] / y[NEWBORNS];
        run->age[kept] = cycle / 2;
    }
    y[NEWBORNS] = y[OFFSET] = 0;
    run->n = n, run->adults = run->adults > dead ? run->adults - dead : 0;
    for (int i = 0; i < n; i++) total += number[i];
    return total;
}

/* Writes the total on days 0 to `days`, and returns the number of cohort evaluations. */
long simulate(const Parameters *p, double founders, int days, int cycles_a_day, double *total) {
    const size_t size = HEAD + 2 * ((size_t)(p->max_age * cycles_a_day) + 4);
    double *memory = calloc(10 * size, sizeof(double));
    Run run = {*p, 1, 0, memory, memory + size, {0}, memory + 2 * size, 0.1, 0};
    for (int j = 0; j < 7; j++) run.k[j] = memory + (3 + j) * size;
    run.y[FOOD] = p->max_food, run.y[HEAD] = total[0] = founders, run.y[HEAD + 1] = p->birth_length;
    for (int day = 1; day <= days; day++)
        for (int cycle = 0; cycle < cycles_a_day; cycle++) {
            integrate(&run, 1.0 / cycles_a_day);
            total[day] = renumber(&run, 1.0 / cycles_a_day);
        }
    free(memory);
    return run.evaluations;
}
