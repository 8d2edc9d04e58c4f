/* The AD7606 (datasheet Rev. F) with CONVST on a sysfs PWM: one result, replaced as BUSY falls. */
#include "board.h"

#include <math.h>
#include <stdio.h>

char pwm_folder[512];
static double period_s, next_s = NEVER_S, pin_rose_s = -1;
static bool has_been_reset;
static int16_t result[8];

static long pwm_value(const char *name)
{
    char path[600];
    long value = 0;
    snprintf(path, sizeof path, "%s/%s", pwm_folder, name);
    FILE *file = fopen(path, "r");
    if (file) {
        if (fscanf(file, "%ld", &value) != 1)
            value = 0;
        fclose(file);
    }
    return value;
}

void ad7606_look_at_pwm(void)
{
    long period_ns = pwm_value("period"), duty_ns = pwm_value("duty_cycle"), enabled = pwm_value("enable");
    if (duty_ns > period_ns || (enabled && !period_ns))
        note("violation PWM: duty cycle %ld, period %ld, enable %ld", duty_ns, period_ns, enabled);
    period_s = period_ns * 1e-9 / (1 + option.clock_error);
    next_s = enabled && duty_ns >= 25 && period_ns - duty_ns >= 25 ? now_s + period_s : NEVER_S;
}

double ad7606_next_s(void) { return next_s; }

void ad7606_pin(bool level)
{
    has_been_reset |= !level && pin_rose_s >= 0 && now_s - pin_rose_s >= 50e-9;
    pin_rose_s = level ? now_s : -1;
}

void ad7606_convert(void)
{
    double volts[8];
    next_s += period_s;
    if (now_s < trouble.clock_stopped_until_s || pin_rose_s >= 0 || !has_been_reset)
        return;
    signal_at(now_s, 0, 0, volts);
    for (int c = 0; c < 8; c++)
        result[c] = fmax(-32768, fmin(32767, rint(volts[c] / option.range_v * 32768)));
    gpio_ready_falls();
}

/* Byte by byte, so that a read which spans the fall of BUSY is torn. */
void ad7606_frame(uint8_t *out, double duration_s)
{
    for (int i = 0; i < 16; i++) {
        out[i] = i % 2 ? result[i / 2] : result[i / 2] >> 8;
        advance_to(now_s + duration_s / 16);
    }
}
