/* Builds the Pattern of lanes.h: the elimination tree (Liu, 1990), the panels of the factor and the places of their
 * fronts. This is done once for all members and steps. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "lanes.h"

/* Scratch for one analysis. A "column" is a cell's place in the elimination order. */
typedef struct {
    int32_t *neighbour_start, *neighbour; /* for each cell, the cells connected to it */
    int32_t *column_of;
    int32_t *parent, *height, *panel_of; /* for each column; height: its entries below the diagonal */
    int32_t *a, *b, *c;
} Scratch;

static int32_t *integers(int64_t count) { return calloc(count + 1, sizeof(int32_t)); }

/* Turns counts in start[1..n] into offsets. */
static void accumulate(int32_t *start, int32_t n)
{
    for (int32_t i = 0; i < n; i++) start[i + 1] += start[i];
}

static void list_neighbours(const Pattern *p, Scratch *s)
{
    for (int32_t c = 0; c < p->connections; c++) {
        s->neighbour_start[p->first[c] + 1]++;
        s->neighbour_start[p->second[c] + 1]++;
    }
    accumulate(s->neighbour_start, p->cells);
    int32_t *next = memcpy(s->a, s->neighbour_start, sizeof(int32_t) * p->cells);
    for (int32_t c = 0; c < p->connections; c++) {
        s->neighbour[next[p->first[c]]++] = p->second[c];
        s->neighbour[next[p->second[c]]++] = p->first[c];
    }
}

static void find_elimination_tree(const Pattern *p, Scratch *s)
{
    int32_t *ancestor = s->a;
    for (int32_t j = 0; j < p->cells; j++) s->column_of[p->cell_at[j]] = j;
    for (int32_t j = 0; j < p->cells; j++) {
        s->parent[j] = ancestor[j] = -1;
        for (int32_t k = s->neighbour_start[p->cell_at[j]]; k < s->neighbour_start[p->cell_at[j] + 1]; k++) {
            for (int32_t i = s->column_of[s->neighbour[k]], above; i != -1 && i < j; i = above) {
                above = ancestor[i];
                ancestor[i] = j;
                if (above == -1) s->parent[i] = j;
            }
        }
    }
}

/* Renumbers so that every subtree is contiguous. Fill is unchanged; like columns become adjacent. */
static void postorder(const Pattern *p, Scratch *s)
{
    int32_t *size = s->a, *free_end = s->b, *reordered = s->c, roots_end = p->cells;
    for (int32_t j = 0; j < p->cells; j++) size[j] = 1;
    for (int32_t j = 0; j < p->cells; j++)
        if (s->parent[j] != -1) size[s->parent[j]] += size[j];
    for (int32_t j = p->cells - 1; j >= 0; j--) {
        int32_t *end = s->parent[j] == -1 ? &roots_end : &free_end[s->parent[j]];
        free_end[j] = *end - 1;
        reordered[*end - 1] = p->cell_at[j];
        *end -= size[j];
    }
    memcpy(p->cell_at, reordered, sizeof(int32_t) * p->cells);
}

/* Row i of L is the part of the tree between i and its earlier neighbours. Each entry advances its column's
 * cursor, unless that is negative, and is written to `cells` if that is given. Stops beyond `limit` entries. */
static int64_t visit_entries(const Pattern *p, Scratch *s, int32_t *cursor, int32_t *cells, int64_t limit)
{
    int32_t *seen_in_row = s->a;
    int64_t entries = 0;
    for (int32_t i = 0; i < p->cells && entries <= limit; i++) {
        seen_in_row[i] = i;
        for (int32_t k = s->neighbour_start[p->cell_at[i]]; k < s->neighbour_start[p->cell_at[i] + 1]; k++) {
            for (int32_t j = s->column_of[s->neighbour[k]]; j < i && seen_in_row[j] != i; j = s->parent[j]) {
                seen_in_row[j] = i;
                entries++;
                if (cursor[j] < 0) continue;
                if (cells) cells[cursor[j]] = p->cell_at[i];
                cursor[j]++;
            }
        }
    }
    return entries;
}

/* A supernode is a stretch of columns, each with the rows of the one before less the first. Its panels share
 * one list of rows. */
static bool list_panels(Pattern *p, Scratch *s)
{
    int32_t *cursor = s->b;
    int64_t listed = 0;
    Panel *panel = NULL;
    for (int32_t j = 0; j < p->cells; j++) {
        const int32_t size = s->height[j] + 1;
        const bool continues = j && s->parent[j - 1] == j && s->height[j - 1] == size;
        if (!continues && (listed += size) > INT32_MAX) return false;
        if (!continues || panel->width == PANEL_WIDTH)
            *(panel = p->panels + p->panel_count++) = (Panel){.size = size, .rows = listed - size};
        panel->width++;
        s->panel_of[j] = p->panel_count - 1;
        cursor[j] = continues ? -1 : panel->rows + 1;
    }
    if (!(p->cell = integers(listed)) || !(p->row_in_parent = integers(listed))) return false;
    for (int32_t j = 0; j < p->cells; j++)
        if (cursor[j] > 0) p->cell[cursor[j] - 1] = p->cell_at[j];
    visit_entries(p, s, cursor, p->cell, INT64_MAX);
    return true;
}

static bool continues_supernode(const Pattern *p, const Panel *panel)
{
    return panel > p->panels && panel[-1].rows + panel[-1].size == panel->rows + panel->size;
}

/* The first panel of the supernode to which this one passes its update, if it is the last of its own. */
static Panel *parent_of(const Pattern *p, const Scratch *s, const Panel *panel)
{
    if (panel->size == panel->width || continues_supernode(p, panel + 1)) return NULL;
    Panel *parent = p->panels + s->panel_of[s->column_of[p->cell[panel->rows + panel->width]]];
    while (continues_supernode(p, parent)) parent--;
    return parent;
}

/* By bisection, since a panel's rows are in the order of elimination. */
static int32_t row_of(const Pattern *p, const Scratch *s, const Panel *panel, int32_t cell)
{
    int32_t low = 0;
    for (int32_t high = panel->size - 1; low < high;) {
        const int32_t middle = low + (high - low) / 2;
        if (s->column_of[p->cell[panel->rows + middle]] < s->column_of[cell]) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* A front lives from its first child's end to its own. So that it can outlast that child, supernodes at even and
 * odd depths of the tree have a stack each: one grows up from the middle of the space, and one down. */
static bool place_fronts(Pattern *p, Scratch *s)
{
    int32_t *is_odd = s->a, *is_placed = memset(s->b, 0, sizeof(int32_t) * p->cells);
    for (int32_t n = p->panel_count - 1; n >= 0; n--) {
        const Panel *panel = p->panels + n, *parent = parent_of(p, s, panel);
        is_odd[n] = parent ? !is_odd[parent - p->panels] : panel->size > panel->width && is_odd[n + 1];
    }
    int64_t used[2] = {0}, most[2] = {0}, length = 0;
    for (Panel *panel = p->panels; panel < p->panels + p->panel_count; panel++) {
        Panel *parent = parent_of(p, s, panel), *needed[] = {panel, parent};
        for (int k = continues_supernode(p, panel); k < 2 && needed[k]; k++) {
            const int32_t n = needed[k] - p->panels, odd = is_odd[n];
            if (is_placed[n]++) continue;
            const int64_t below = used[odd];
            used[odd] += panel_length(needed[k]->size, needed[k]->size);
            if (used[odd] > most[odd]) most[odd] = used[odd];
            needed[k]->front = odd ? -used[odd] : below;
        }
        if (continues_supernode(p, panel)) panel->front = panel[-1].front + panel_length(panel[-1].width, panel[-1].size);
        else length = panel_length(panel->size, panel->size);
        if (parent || panel->size == panel->width) used[is_odd[panel - p->panels]] -= length;
    }
    for (Panel *panel = p->panels; panel < p->panels + p->panel_count; panel++) panel->front += most[1];
    p->fronts_length = most[0] + most[1];
    const size_t bytes = p->fronts_length * MOST_LANES * sizeof(double);
    return (p->fronts = aligned_alloc(MOST_LANES * sizeof(double), bytes)) && memset(p->fronts, 0, bytes);
}

static void join_parents(Pattern *p, const Scratch *s)
{
    for (Panel *panel = p->panels; panel < p->panels + p->panel_count; panel++) {
        const Panel *parent = parent_of(p, s, panel);
        if (!parent) continue;
        panel->parent_size = parent->size, panel->parent_front = parent->front;
        for (int32_t k = panel->rows + panel->width; k < panel->rows + panel->size; k++)
            p->row_in_parent[k] = row_of(p, s, parent, p->cell[k]);
    }
}

static int32_t earlier_column(const Pattern *p, const Scratch *s, int32_t connection)
{
    const int32_t a = s->column_of[p->first[connection]], b = s->column_of[p->second[connection]];
    return a < b ? a : b;
}

static void list_links(Pattern *p, Scratch *s)
{
    for (int32_t c = 0; c < p->connections; c++) p->link_start[earlier_column(p, s, c) + 1]++;
    accumulate(p->link_start, p->cells);
    int32_t *next = memcpy(s->a, p->link_start, sizeof(int32_t) * p->cells);
    for (int32_t c = 0; c < p->connections; c++) {
        const int32_t j = earlier_column(p, s, c), other = p->first[c] == p->cell_at[j] ? p->second[c] : p->first[c];
        p->links[next[j]++] = (Link){c, row_of(p, s, p->panels + s->panel_of[j], other)};
    }
}

static int64_t analyse(Pattern *p, Scratch *s, int64_t limit)
{
    list_neighbours(p, s);
    find_elimination_tree(p, s);
    postorder(p, s);
    find_elimination_tree(p, s);

    const int64_t entries = visit_entries(p, s, s->height, NULL, limit);
    if (entries > limit) return entries;
    p->factor_length = p->cells + entries;
    if (!list_panels(p, s) || !place_fronts(p, s)) return -1;
    join_parents(p, s);
    list_links(p, s);
    return entries;
}

int64_t pattern_build(Pattern *p, int32_t cells, int32_t connections, const int32_t *first,
                      const int32_t *second, const int32_t *order, int64_t limit)
{
    *p = (Pattern){
        .cells = cells, .connections = connections, .first = integers(connections), .second = integers(connections),
        .panels = calloc(cells, sizeof(Panel)), .link_start = integers(cells),
        /* The kernels look ahead in these two. */
        .cell_at = integers(cells + SOON), .links = calloc(connections + 2 * SOON, sizeof(Link)),
    };
    Scratch s;
    int32_t **by_cell[] = {&s.neighbour_start, &s.column_of, &s.parent, &s.height, &s.panel_of, &s.a, &s.b, &s.c};
    const int64_t arrays = sizeof by_cell / sizeof *by_cell, each = (int64_t)cells + 1;
    int32_t *space = integers(arrays * each + 2 * (int64_t)connections);
    int64_t entries = -1;
    if (space && p->first && p->second && p->panels && p->link_start && p->cell_at && p->links) {
        for (int k = 0; k < arrays; k++) *by_cell[k] = space + k * each;
        s.neighbour = space + arrays * each;
        memcpy(p->first, first, sizeof(int32_t) * connections);
        memcpy(p->second, second, sizeof(int32_t) * connections);
        if (order) memcpy(p->cell_at, order, sizeof(int32_t) * cells);
        entries = order ? analyse(p, &s, limit) : 0;
    }
    free(space);
    return entries;
}

void pattern_free(Pattern *p)
{
    free(p->first), free(p->second), free(p->panels), free(p->cell), free(p->row_in_parent);
    free(p->cell_at), free(p->link_start), free(p->links), free(p->fronts);
}
