/* The structure of the factor, found once for all members and steps (Liu, 1990). */
#include <stdlib.h>
#include <string.h>

#include "lanes.h"

/* Scratch for one analysis. `neighbour` lists, for each cell, the cells connected to it. */
typedef struct {
    int32_t *neighbour_start, *neighbour, *parent, *a, *b, *c;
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

static void find_elimination_tree(Pattern *p, Scratch *s)
{
    int32_t *ancestor = s->a;
    for (int32_t j = 0; j < p->cells; j++) p->column_of[p->cell_at[j]] = j;
    for (int32_t j = 0; j < p->cells; j++) {
        s->parent[j] = ancestor[j] = -1;
        for (int32_t k = s->neighbour_start[p->cell_at[j]]; k < s->neighbour_start[p->cell_at[j] + 1]; k++) {
            for (int32_t i = p->column_of[s->neighbour[k]], above; i != -1 && i < j; i = above) {
                above = ancestor[i];
                ancestor[i] = j;
                if (above == -1) s->parent[i] = j;
            }
        }
    }
}

/* Renumbers so that every subtree is contiguous. Fill is unchanged; like columns become adjacent. */
static void postorder(Pattern *p, Scratch *s)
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

/* Row i of L is the part of the tree between i and its earlier neighbours. Each entry advances its
 * column's cursor, and is written to `rows` if that is given. Stops early beyond `limit` entries. */
static int64_t visit_entries(const Pattern *p, Scratch *s, int32_t *cursor, int32_t *rows, int64_t limit)
{
    int32_t *seen_in_row = s->a;
    int64_t entries = 0;
    for (int32_t i = 0; i < p->cells && entries <= limit; i++) {
        seen_in_row[i] = i;
        for (int32_t k = s->neighbour_start[p->cell_at[i]]; k < s->neighbour_start[p->cell_at[i] + 1]; k++) {
            for (int32_t j = p->column_of[s->neighbour[k]]; j < i && seen_in_row[j] != i; j = s->parent[j]) {
                seen_in_row[j] = i;
                if (rows) rows[cursor[j]] = i;
                cursor[j]++;
                entries++;
            }
        }
    }
    return entries;
}

static int32_t earlier_column(const Pattern *p, int32_t connection)
{
    const int32_t a = p->column_of[p->first[connection]], b = p->column_of[p->second[connection]];
    return a < b ? a : b;
}

static void list_links(Pattern *p, Scratch *s)
{
    for (int32_t c = 0; c < p->connections; c++) p->link_start[earlier_column(p, c) + 1]++;
    accumulate(p->link_start, p->cells);
    int32_t *next = memcpy(s->a, p->link_start, sizeof(int32_t) * p->cells);
    for (int32_t c = 0; c < p->connections; c++) p->link[next[earlier_column(p, c)]++] = c;
}

/* A supernode is a stretch of columns, each with the rows of the one before less the first. It gives
 * one run to each of its rows. Like visit_entries, this counts, or writes if `runs` is given. */
static void visit_runs(const Pattern *p, const Scratch *s, int32_t *cursor, struct run *runs)
{
    const int32_t *start = p->start;
    for (int32_t first = 0, end; first < p->cells; first = end) {
        end = first + 1;
        while (s->parent[end - 1] == end && start[end] - start[end - 1] == start[end + 1] - start[end] + 1) end++;
        for (int32_t k = start[first]; k < start[first + 1]; k++) {
            const int32_t i = p->row[k];
            if (runs) runs[cursor[i]] = (struct run){first, (i < end ? i : end) - first, start[first + 1] - k};
            cursor[i]++;
        }
    }
}

static int64_t analyse(Pattern *p, Scratch *s, int64_t limit)
{
    const size_t column_bytes = sizeof(int32_t) * p->cells;
    list_neighbours(p, s);
    find_elimination_tree(p, s);
    postorder(p, s);
    find_elimination_tree(p, s);
    list_links(p, s);

    const int64_t entries = visit_entries(p, s, p->start + 1, NULL, limit);
    if (entries > limit) return entries;
    accumulate(p->start, p->cells);
    if (!(p->row = integers(entries))) return -1;
    visit_entries(p, s, memcpy(s->b, p->start, column_bytes), p->row, limit);

    visit_runs(p, s, p->run_start + 1, NULL);
    accumulate(p->run_start, p->cells);
    if (!(p->runs = calloc(p->run_start[p->cells] + 1, sizeof(struct run)))) return -1;
    visit_runs(p, s, memcpy(s->b, p->run_start, column_bytes), p->runs);
    return entries;
}

int64_t pattern_build(Pattern *p, int32_t cells, int32_t connections, const int32_t *first,
                      const int32_t *second, const int32_t *order, int64_t limit)
{
    *p = (Pattern){
        .cells = cells, .connections = connections,
        .first = integers(connections), .second = integers(connections), .link = integers(connections),
        .cell_at = integers(cells), .column_of = integers(cells),
        .start = integers(cells), .link_start = integers(cells), .run_start = integers(cells),
    };
    Scratch s = {integers(cells), integers(2 * (int64_t)connections), integers(cells),
                 integers(cells), integers(cells), integers(cells)};
    int64_t entries = -1;
    if (p->first && p->second && p->link && p->cell_at && p->column_of && p->start && p->link_start &&
        p->run_start && s.neighbour_start && s.neighbour && s.parent && s.a && s.b && s.c) {
        memcpy(p->first, first, sizeof(int32_t) * connections);
        memcpy(p->second, second, sizeof(int32_t) * connections);
        memcpy(p->cell_at, order, sizeof(int32_t) * cells);
        entries = analyse(p, &s, limit);
    }
    free(s.neighbour_start), free(s.neighbour), free(s.parent), free(s.a), free(s.b), free(s.c);
    return entries;
}

void pattern_free(Pattern *p)
{
    free(p->first), free(p->second), free(p->cell_at), free(p->column_of), free(p->start), free(p->row);
    free(p->link_start), free(p->link), free(p->run_start), free(p->runs);
}
