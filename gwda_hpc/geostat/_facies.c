/* Sequential simulation of facies: visits the cells of a path, and draws each from its nearest known neighbours.
 *
 * facies.py prepares the input. The grid is (layers, rows, columns), flattened, with a byte for each cell; the path
 * holds indices into it. The k-th nearest neighbour of a cell is grid[cell + offsets[k]], and lags[k] is the same
 * displacement in the model that gives the chances. That is a training image (see Image) or, if `least` is zero,
 * a table of covariances for each facies, with lag zero in its middle.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MOST_FACIES 16
#define MOST_NEIGHBOURS 128
#define UNKNOWN (-1)

/* The grid has a margin of unknown cells as wide as any offset, so the search needs no tests of its edges. */
typedef struct {
    int8_t *grid;
    const int32_t *path, *offsets, *lags; /* offsets: in the grid, nearest first; lags: the same in the model's arrays */
    const double *uniform, *target;
    Py_ssize_t steps, offset_count;
    int facies, neighbours;
    double gain;
} Walk;

typedef struct {
    int count, facies[MOST_NEIGHBOURS];
    int32_t lag[MOST_NEIGHBOURS];
} Event;

static void look_around(const Walk *w, int32_t node, Event *event)
{
    int count = 0;
    for (Py_ssize_t k = 0; k < w->offset_count && count < w->neighbours; k++) {
        const int found = w->grid[node + w->offsets[k]];
        event->facies[count] = found, event->lag[count] = w->lags[k];
        count += found != UNKNOWN;
    }
    event->count = count;
}

/* Steers towards the target proportions by factors, so that no facies appears where the model forbids it. */
static void draw(const Walk *w, Py_ssize_t step, double *weight, double *tally)
{
    double total = 0, drawn = 0;
    int8_t *cell = w->grid + w->path[step];
    if (*cell != UNKNOWN) tally[*cell]--;
    for (int f = 0; f < w->facies; f++) drawn += tally[f];
    for (int f = 0; f < w->facies; f++)
        total += weight[f] *= weight[f] ? exp(w->gain * (w->target[f] - tally[f] / drawn)) : 0;
    int chosen = 0;
    for (double left = w->uniform[step] * total; chosen < w->facies - 1 && (left -= weight[chosen]) >= 0;) chosen++;
    *cell = chosen, tally[chosen]++;
}

/* The image as one bit a cell for each facies, flattened with a gap after each row and layer, and after `margin` zeros.
 * It is stored in all eight shifts within a byte, so that any lag begins at a whole byte: bit p of
 * shifted(image, f, lag) says whether cell p + lag has facies f. One AND then tests a neighbour at 64 places. */
typedef struct {
    const uint8_t *bits; /* (facies + 1, 8, bytes); the last marks the cells that lie in the image */
    Py_ssize_t bytes, margin, words;
    int least;
} Image;

static inline const uint8_t *shifted(const Image *image, int facies, int32_t lag)
{
    const int64_t bit = image->margin + lag;
    return image->bits + (8 * facies + (bit & 7)) * image->bytes + (bit >> 3);
}

static inline uint64_t word_at(const uint8_t *bits, int32_t word)
{
    uint64_t value;
    memcpy(&value, bits + 8 * (size_t)word, 8);
    return value;
}

/* The places in the image that still match, as a list of the words that are not zero. */
typedef struct {
    int32_t count, *word;
    uint64_t *bits;
} Matches;

static inline int ones(uint64_t x)
{
    x -= x >> 1 & 0x5555555555555555;
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333);
    return ((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

#define AT_ONCE 6

/* Narrows by up to AT_ONCE neighbours. Returns whether enough places are left. */
static inline int narrow(const Image *image, const Event *event, int first, const int count, const Matches *from, Matches *to)
{
    const uint8_t *wanted[AT_ONCE];
    for (int k = 0; k < count; k++) wanted[k] = shifted(image, event->facies[first + k], event->lag[first + k]);
    int32_t kept = 0, places = 0;
    for (int32_t i = 0, end = from->count; i < end; i++) {
        const int32_t word = from->word[i];
        uint64_t left = from->bits[i];
        for (int k = 0; k < count; k++) left &= word_at(wanted[k], word);
        to->word[kept] = word, to->bits[kept] = left;
        kept += left != 0;
    }
    to->count = kept;
    for (int32_t i = 0; i < kept && places < image->least; i++) places += ones(to->bits[i]);
    return places >= image->least;
}

/* The facies that all matches have at their centre, or UNKNOWN. Further neighbours could not change it. */
static inline int unanimous(const Image *image, const Matches *matches, int facies)
{
    int f = 0;
    while (f < facies - 1 && !(matches->bits[0] & word_at(shifted(image, f, 0), matches->word[0]))) f++;
    const uint8_t *centre = shifted(image, f, 0);
    for (int32_t i = 0; i < matches->count; i++)
        if (matches->bits[i] & ~word_at(centre, matches->word[i])) return UNKNOWN;
    return f;
}

/* As SNESIM (Strebelle, 2002), but the image is searched by bits and not in a tree, and a neighbour that would
 * leave too few replicates is passed over without those behind it. */
static int multiple_point(const Walk *w, const Image *image, double *tally)
{
    int32_t *words = malloc(3 * (image->words + 1) * sizeof(int32_t));
    uint64_t *bits = malloc(3 * (image->words + 1) * sizeof(uint64_t));
    Matches lists[3];
    for (int k = 0; words && bits && k < 3; k++) lists[k] = (Matches){0, words + k * (image->words + 1), bits + k * (image->words + 1)};
    for (int32_t word = 0; words && bits && word < image->words; word++) {
        lists[2].word[lists[2].count] = word;
        lists[2].count += !!(lists[2].bits[lists[2].count] = word_at(shifted(image, w->facies, 0), word));
    }
    for (Py_ssize_t step = 0; words && bits && step < w->steps; step++) {
        Event event;
        look_around(w, w->path[step], &event);
        Matches *now = &lists[2];
        int certain = UNKNOWN;
        for (int k = 0, singly = 0; k < event.count && (certain = unanimous(image, now, w->facies)) == UNKNOWN;) {
            Matches *next = now == &lists[0] ? &lists[1] : &lists[0];
            if (k >= singly && k + AT_ONCE <= event.count) {
                if (narrow(image, &event, k, AT_ONCE, now, next)) now = next, k += AT_ONCE;
                else singly = k + AT_ONCE;
            } else if (narrow(image, &event, k++, 1, now, next)) {
                now = next;
            }
        }
        double weight[MOST_FACIES] = {0};
        if (certain != UNKNOWN) weight[certain] = 1;
        for (int f = 0; certain == UNKNOWN && f < w->facies; f++) {
            int64_t count = 0;
            for (int32_t i = 0; i < now->count; i++) count += ones(now->bits[i] & word_at(shifted(image, f, 0), now->word[i]));
            weight[f] = count;
        }
        draw(w, step, weight, tally);
    }
    const int ok = words && bits;
    free(words), free(bits);
    return ok;
}

/* Simple indicator kriging. `covariance` points at lag zero of the facies' table. */
static double kriged(const Event *event, const double *covariance, int facies, double mean)
{
    double lower[MOST_NEIGHBOURS][MOST_NEIGHBOURS], per_pivot[MOST_NEIGHBOURS], towards[MOST_NEIGHBOURS], data[MOST_NEIGHBOURS];
    double estimate = mean;
    for (int i = 0; i < event->count; i++) {
        double pivot = covariance[0] * (1 + 1e-9), pull = covariance[event->lag[i]], residual = (event->facies[i] == facies) - mean;
        for (int j = 0; j < i; j++) {
            double entry = covariance[event->lag[i] - event->lag[j]];
            for (int k = 0; k < j; k++) entry -= lower[i][k] * lower[j][k];
            lower[i][j] = entry *= per_pivot[j];
            pivot -= entry * entry, pull -= entry * towards[j], residual -= entry * data[j];
        }
        per_pivot[i] = pivot > 0 ? 1 / sqrt(pivot) : 0;
        towards[i] = pull * per_pivot[i], data[i] = residual * per_pivot[i];
        estimate += towards[i] * data[i];
    }
    return fmin(fmax(estimate, 0), 1);
}

static void indicator(const Walk *w, const double *tables, Py_ssize_t table_size, double *tally)
{
    for (Py_ssize_t step = 0; step < w->steps; step++) {
        Event event;
        double weight[MOST_FACIES];
        look_around(w, w->path[step], &event);
        for (int f = 0; f < w->facies; f++)
            weight[f] = w->facies == 2 && f ? 1 - weight[0] : kriged(&event, tables + f * table_size + table_size / 2, f, w->target[f]);
        draw(w, step, weight, tally);
    }
}

static int64_t largest(const int32_t *values, Py_ssize_t count)
{
    int64_t most = 0;
    for (Py_ssize_t k = 0; k < count; k++) most = llabs(values[k]) > most ? llabs(values[k]) : most;
    return most;
}

static int is_sound(const Walk *w, const Py_buffer *b, Py_ssize_t margin, int least)
{
    const int64_t reach = largest(w->offsets, w->offset_count), lag = largest(w->lags, w->offset_count);
    int ok = w->facies > 1 && w->facies <= MOST_FACIES && w->neighbours < MOST_NEIGHBOURS && b[2].len == b[3].len &&
             b[4].len == 8 * w->steps;
    for (Py_ssize_t k = 0; ok && k < w->steps; k++) ok = w->path[k] >= reach && w->path[k] + reach < b[0].len;
    for (Py_ssize_t k = 0; ok && k < b[0].len; k++) ok = w->grid[k] >= UNKNOWN && w->grid[k] < w->facies;
    return ok && (least ? lag <= margin : 2 * lag < (b[6].len / 8 / w->facies + 1) / 2);
}

static PyObject *simulate(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[7];
    Walk w;
    Image image;
    if (!PyArg_ParseTuple(args, "w*y*y*y*y*y*idy*ni", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &w.neighbours, &w.gain,
                          &b[6], &image.margin, &image.least))
        return NULL;
    w.grid = b[0].buf, w.path = b[1].buf, w.offsets = b[2].buf, w.lags = b[3].buf, w.uniform = b[4].buf, w.target = b[5].buf;
    w.steps = b[1].len / 4, w.offset_count = b[2].len / 4, w.facies = b[5].len / 8;
    int ok = is_sound(&w, b, image.margin, image.least);
    if (ok) {
        /* A hundred cells' worth of the target, so that the first draws are not steered wildly. */
        double tally[MOST_FACIES];
        for (int f = 0; f < w.facies; f++) tally[f] = 100 * w.target[f];
        for (Py_ssize_t k = 0; k < b[0].len; k++)
            if (w.grid[k] != UNKNOWN) tally[w.grid[k]]++;
        image.bits = b[6].buf, image.bytes = b[6].len / 8 / (w.facies + 1);
        image.words = (image.bytes - 2 * (image.margin / 8 + 1)) / 8;
        if (!image.least) indicator(&w, b[6].buf, b[6].len / 8 / w.facies, tally);
        else if (!(ok = multiple_point(&w, &image, tally))) PyErr_NoMemory();
    } else {
        PyErr_SetString(PyExc_ValueError, "the grid, the path, the offsets and the model do not fit together");
    }
    for (int k = 0; k < 7; k++) PyBuffer_Release(&b[k]);
    return ok ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {{"simulate", simulate, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_facies", .m_methods = methods};

PyMODINIT_FUNC PyInit__facies(void) { return PyModuleDef_Init(&module); }
