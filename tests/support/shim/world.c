/* The script, the log, the analog signal and the passing of time. */
#include "board.h"

#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT(name, value) .name = value,
struct options option = {OPTIONS(DEFAULT)};
struct trouble trouble;
double now_s;
const char *root;
struct spi_port spi_ports[MAX_SPI];
struct gpio_chip gpio_chips[MAX_GPIO_CHIPS];
int n_spi_ports, n_gpio_chips;

static const int64_t MONOTONIC_AT_START_NS = 5000 * (int64_t)1000000000;
static struct happening { double time_s, a, b, c; char what[32]; } *script;
static int n_happenings, next_happening;
static FILE *log_file;
static double *signal_rows;
static int64_t n_signal_rows;

void note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(log_file, "%.9f ", now_s);
    vfprintf(log_file, format, arguments);
    fputc('\n', log_file);
    va_end(arguments);
}

double chance(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state >> 11) / 9007199254740992.0;
}

int64_t monotonic_of(double time_s) { return MONOTONIC_AT_START_NS + llround(time_s * (1 + option.slew) * 1e9); }
double time_of_monotonic(int64_t ns) { return (ns - MONOTONIC_AT_START_NS) / 1e9 / (1 + option.slew); }

static FILE *open_in_root(const char *name, const char *mode)
{
    char path[512];
    snprintf(path, sizeof path, "%s/%s", root, name);
    return fopen(path, mode);
}

static void load_signal(void)
{
    FILE *file = open_in_root("signal", "rb");
    if (!file)
        return;
    fseek(file, 0, SEEK_END);
    long n_bytes = ftell(file);
    rewind(file);
    signal_rows = malloc(n_bytes);
    n_signal_rows = fread(signal_rows, 1, n_bytes, file) / sizeof(double) / (int)option.signal_channels;
    fclose(file);
}

static void set_option(const char *name, double value)
{
#define SET(known, unused) if (!strcmp(name, #known)) { option.known = value; return; }
    OPTIONS(SET)
    note("violation the script sets the unknown option %s", name);
}

static void add_spi_port(const char *name, const char *kind)
{
    struct spi_port *port = &spi_ports[n_spi_ports];
    /* Whatever the last user left, so a driver must set everything. */
    *port = (struct spi_port){.mode = 3, .bits = 16, .lsb_first = 1, .speed_hz = 125000000};
    strcpy(port->name, name);
    port->kind = !strcmp(kind, "ads131m08") ? ADS131M08 : !strcmp(kind, "ad7606") ? AD7606 : DAC;
    for (int i = 0; i < n_spi_ports; i++)
        port->number += spi_ports[i].kind == port->kind;
    if (port->kind == ADS131M08)
        ads_power_on(port->number);
    n_spi_ports++;
}

void load_script(void)
{
    FILE *file = open_in_root("script", "r");
    char line[600], name[32], text[32];
    double value;
    log_file = open_in_root("log", "we");
    setvbuf(log_file, NULL, _IOLBF, 0);
    while (fgets(line, sizeof line, file)) {
        struct happening next = {0};
        struct gpio_chip *chip = &gpio_chips[n_gpio_chips];
        if (sscanf(line, "set %31s %lf", name, &value) == 2)
            set_option(name, value);
        else if (sscanf(line, "chip %31s %31s", chip->name, chip->label) == 2)
            n_gpio_chips++;
        else if (sscanf(line, "spi %31s %31s", name, text) == 2)
            add_spi_port(name, text);
        else if (sscanf(line, "at %lf %31s %lf %lf %lf", &next.time_s, next.what, &next.a, &next.b, &next.c) >= 2) {
            script = realloc(script, ++n_happenings * sizeof *script);
            script[n_happenings - 1] = next;
        } else
            sscanf(line, "pwm %511[^\n]", pwm_folder);
    }
    fclose(file);
    load_signal();
}

static void happen(const struct happening *it)
{
#define IS(name) (!strcmp(it->what, name))
    int chip = it->a;
    if (IS("input")) gpio_drive_input(chip, it->b, it->c);
    else if (IS("signal")) kill(getpid(), it->a);
    else if (IS("stall")) trouble.stall_s = it->a;
    else if (IS("read_stall")) trouble.read_stall_s = it->a;
    else if (IS("late_stamp")) trouble.late_stamp_s = it->a;
    else if (IS("dead_bus")) trouble.dead_until_s = now_s + it->a, trouble.dead_level = it->b ? 0xFF : 0;
    else if (IS("spi_fails")) trouble.spi_fails_until_s = now_s + it->a;
    else if (IS("gpio_fails")) trouble.gpio_fails_until_s = now_s + it->a;
    else if (IS("clock_stops")) trouble.clock_stopped_until_s = now_s + it->a;
    else if (IS("edges_lost")) trouble.edges_lost_until_s = now_s + it->a;
    else if (IS("garble")) trouble.garble[chip] = true;
    else if (IS("deaf")) trouble.deaf[chip] = true;
    else if (IS("skip")) trouble.skip[chip] = true;
    else if (IS("reset")) ads_reset(chip);
    else if (IS("resync")) ads_sync(chip);
    else note("violation the script has the unknown happening %s", it->what);
}

static double next_happening_s(void) { return next_happening < n_happenings ? script[next_happening].time_s : NEVER_S; }
static double sooner(double a_s, double b_s) { return a_s < b_s ? a_s : b_s; }
double next_event_s(void) { return sooner(next_happening_s(), sooner(ads_next_s(), ad7606_next_s())); }

void advance_to(double time_s)
{
    for (double next_s; (next_s = next_event_s()) <= time_s;) {
        if (next_s > now_s)
            now_s = next_s;
        if (next_happening_s() == next_s)
            happen(&script[next_happening++]);
        else if (ads_next_s() == next_s)
            ads_convert();
        else
            ad7606_convert();
    }
    if (time_s > now_s)
        now_s = time_s;
}

/* Eight channels through a sinc3 filter of three times `width_s`, which ends at `time_s`. Width 0 is the
 * narrowest that the rows allow. The signal repeats after its last row. */
void signal_at(double time_s, double width_s, int first_channel, double volts[8])
{
    double width = fmax(width_s * option.signal_hz, 1), middle = (time_s - 1.5 * width_s) * option.signal_hz;
    double total = 0, sums[8] = {0};
    int n_channels = option.signal_channels;
    int64_t row = ceil(middle - 1.5 * width);
    int64_t stored = n_signal_rows ? (row % n_signal_rows + n_signal_rows) % n_signal_rows : 0;
    for (; n_signal_rows && row < middle + 1.5 * width; row++) {
        double x = fabs(row - middle) / width, weight = x < 0.5 ? 0.75 - x * x : (1.5 - x) * (1.5 - x) / 2;
        for (int c = 0; c < 8; c++)
            sums[c] += weight * signal_rows[stored * n_channels + first_channel + c];
        total += weight;
        stored = stored + 1 < n_signal_rows ? stored + 1 : 0;
    }
    for (int c = 0; c < 8; c++)
        volts[c] = total ? sums[c] / total : 0;
}
