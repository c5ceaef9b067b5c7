/* A stand-in for libmf6, for the model of modflow_text.py. It has the library's interface, and its ways to fail.
 *
 * A step takes each head halfway to the cell's conductivity plus the next byte of the file m.tdis.
 * TROUBLE is a word and a number: what goes wrong in a step, and above which conductivity of the first cell.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CELLS 12

int BMI_LENVARADDRESS = 64, BMI_LENVARTYPE = 64, BMI_LENVERSION = 64, BMI_LENERRMESSAGE = 64, BMI_LENCOMPONENTNAME = 64;
int ISTDOUTTOFILE = 1;

static const char *names[] = {
    "M/X", "M/NPF/K11", "M/NPF/K22", "M/NPF/K33", "M/NPF/NODEKCHANGE", "M/NPF/KCHANGEPER", "M/NPF/KCHANGESTP",
    "M/CHD-1/SIMVALS", "M/CHD-1/NODELIST", "M/WEL-1/SIMVALS", "M/WEL-1/NODELIST",
};
enum { COUNT = sizeof names / sizeof *names };
static double values[COUNT][CELLS], *const head = values[0], *const conductivity = values[1];
static int input, has_converged = 1;
static unsigned char forcing;

static int is_trouble(const char *word)
{
    const char *trouble = getenv("TROUBLE");
    size_t length = strlen(word);
    return trouble && !strncmp(trouble, word, length) && conductivity[0] > atof(trouble + length);
}

static void stop(const char *message)
{
    if (!ISTDOUTTOFILE) printf("\nERROR REPORT:\n\n  1. %s\n", message);
    exit(2);
}

int initialize(void)
{
    if (is_trouble("input")) stop("Unknown option in the file m.npf.");
    return (input = open("m.tdis", O_RDONLY)) < 0 || close(creat("mfsim.lst", 0600));
}

int prepare_time_step(void) { return read(input, &forcing, 1) != 1; }

int do_time_step(void)
{
    if (is_trouble("error")) stop("Too many waves in\n     unsaturated cell.");
    if (is_trouble("crash")) raise(SIGSEGV);
    if (is_trouble("template")) kill(getppid(), SIGKILL), pause();
    if (is_trouble("keeper")) kill(getsid(0), SIGKILL), pause();
    if (is_trouble("hang")) close(creat("hanging", 0600)), pause();
    if (is_trouble("slow")) close(creat("working", 0600)), usleep(20000);
    has_converged = !is_trouble("diverge");
    for (int cell = 0; cell < CELLS; cell++) head[cell] = (head[cell] + conductivity[cell] + forcing) / 2;
    return 0;
}

int finalize_time_step(void) { return !has_converged; }
int get_last_bmi_error(char *text) { return !strcpy(text, "BMI Error, simulation failed to converge"); }
int get_component_name(char *text) { return !strcpy(text, "MODFLOW 6"); }
int get_version(char *text) { return !strcpy(text, "6.0.stand-in"); }
int get_var_type(char *name, char *text) { return !strcpy(text, "DOUBLE"); }
int get_var_rank(char *name, int *rank) { return !(*rank = 1); }
int get_var_shape(char *name, int *shape) { return !(*shape = CELLS); }
int get_var_nbytes(char *name, int *size) { return !(*size = sizeof *values); }
int get_input_item_count(int *count) { return !(*count = COUNT); }

int get_input_var_names(char *text)
{
    for (int each = 0; each < COUNT; each++) strcpy(text + each * BMI_LENVARADDRESS, names[each]);
    return 0;
}

int get_value_ptr(char *name, double **pointer)
{
    for (int each = 0; each < COUNT; each++)
        if (!strcmp(name, names[each])) return !(*pointer = values[each]);
    return 1;
}
