/* A board on virtual time, for LD_PRELOAD. support/fake_board.py writes its script and reads its log.
 *
 * Time moves only when compiled caprelay code waits, or when a transfer takes its clocks. So a run does not
 * depend on the load of the machine. All state is under one lock, which preload.c takes. */
#pragma once
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <stdbool.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

#define NEVER_S 1e18
enum { MAX_GPIO_CHIPS = 8, MAX_LINES = 64, MAX_SPI = 8, MAX_CHANNELS = 16 };

/* Options that a script sets by name. Times are in seconds. */
#define OPTIONS(X) \
    X(clock_hz, 8192000) X(clock_error, 40e-6) X(slew, 0) X(interrupt_s, 8e-6) X(wake_s, 20e-6) X(jitter_s, 10e-6) \
    X(spi_overhead_s, 20e-6) X(gpio_s, 2e-6) X(keep_newest, 1) X(sticky_resync, 0) X(chip_id, 0x2802) \
    X(range_v, 5) X(crc_error_share, 0) X(stall_share, 0) X(late_stamp_share, 0) \
    X(stall_s, 0) X(end_s, NEVER_S) X(end_signal, 0) \
    X(speed, 0) X(allow_realtime, 1) X(lock_memory, 0) X(log_lines, 1) X(signal_hz, 1) X(signal_channels, 0) \
    X(ready_chip, -1) X(ready_line, -1) X(reset_chip, -1) X(reset_line, -1) X(busy_line, -1)
#define DECLARE(name, value) double name;
extern struct options { OPTIONS(DECLARE) } option;

enum spi_kind { DAC, ADS131M08, AD7606 };
struct spi_port { char name[32]; enum spi_kind kind; int number; uint8_t mode, bits, lsb_first; uint32_t speed_hz; };
struct gpio_chip { char name[32], label[32]; };

/* Faults that are under way. */
extern struct trouble {
    double stall_s, read_stall_s, late_stamp_s;           /* each acts once */
    double dead_until_s, spi_fails_until_s, gpio_fails_until_s, clock_stopped_until_s, edges_lost_until_s;
    uint8_t dead_level;
    bool garble[2], deaf[2], skip[2];                     /* each acts once, on one ADS131M08 */
} trouble;

/* world.c */
extern double now_s;
extern const char *root;
extern struct spi_port spi_ports[MAX_SPI];
extern struct gpio_chip gpio_chips[MAX_GPIO_CHIPS];
extern int n_spi_ports, n_gpio_chips;
void load_script(void);
void note(const char *format, ...);
double chance(void);
double next_event_s(void);
void advance_to(double time_s);
void signal_at(double time_s, double width_s, int first_channel, double volts[8]);
int64_t monotonic_of(double time_s);
double time_of_monotonic(int64_t ns);

/* gpio.c */
struct request;
int gpio_chip_ioctl(int chip, unsigned long command, void *argument, struct request **made);
int gpio_request_ioctl(struct request *request, unsigned long command, void *argument);
void gpio_release(struct request *request);
int gpio_take_events(struct request *request, struct gpio_v2_line_event *events, int most);
bool gpio_has_events(const struct request *request);
void gpio_drive_input(int chip, int line, bool level);
void gpio_ready_falls(void);

/* spi.c */
int spi_ioctl(struct spi_port *port, unsigned long command, void *argument);

/* ads131m08.c */
void ads_power_on(int number);
double ads_next_s(void);
void ads_convert(void);
void ads_frame(int number, const uint8_t *in, uint8_t *out, double duration_s);
void ads_pin(bool level);
void ads_reset(int number);
void ads_sync(int number);

/* ad7606.c */
extern char pwm_folder[512];
void ad7606_look_at_pwm(void);
double ad7606_next_s(void);
void ad7606_convert(void);
void ad7606_frame(uint8_t *out, double duration_s);
void ad7606_pin(bool level);

#pragma GCC visibility pop
