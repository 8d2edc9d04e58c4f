/* The ADS131M08 as its datasheet (SBAS950B) has it: commands, registers, CRC, FIFO, DRDY and SYNC/RESET. */
#include "board.h"

#include <math.h>
#include <string.h>

enum { ID, STATUS, MODE, CLOCK, GAIN1, GAIN2, N_REGISTERS = 64, REPLY_STATUS = -1 };

static struct chip {
    uint16_t registers[N_REGISTERS];
    int reply, n_queued, n_unsettled;
    bool locked, resynced, crc_error, being_read, quiet_period;
    int32_t fifo[2][8], shown[8];
    double next_s;
} chips[2];
static int n_chips;
static double pin_fell_s = -1;

static uint16_t crc(const uint8_t *data, int n_bytes)
{
    uint16_t value = 0xFFFF;
    while (n_bytes--) {
        uint8_t top = value >> 8 ^ *data++;
        top ^= top >> 4;
        value = value << 8 ^ top << 12 ^ top << 5 ^ top;
    }
    return value;
}

static double period_s(const struct chip *chip)
{
    return 2.0 * (128 << (chip->registers[CLOCK] >> 2 & 7)) / (option.clock_hz * (1 + option.clock_error));
}

static void restart_filter(struct chip *chip)
{
    chip->n_queued = 0, chip->n_unsettled = 3, chip->next_s = now_s + period_s(chip);
}

void ads_reset(int number)
{
    struct chip *chip = &chips[number];
    *chip = (struct chip){.registers = {[ID] = option.chip_id, [MODE] = 0x0510, [CLOCK] = 0xFF0E, [6] = 0x0600}};
    chip->reply = 0xFF28;
    restart_filter(chip);
}

void ads_power_on(int number)
{
    n_chips = number + 1;
    ads_reset(number);
    chips[number].locked = true;  /* as an earlier run may have left it */
}

void ads_sync(int number)
{
    chips[number].resynced = true;
    restart_filter(&chips[number]);
}

void ads_pin(bool level)
{
    double n_clocks = (now_s - pin_fell_s) * option.clock_hz;
    for (int number = 0; level && pin_fell_s >= 0 && number < n_chips; number++) {
        if (n_clocks >= 2048)
            ads_reset(number);
        else if (n_clocks >= 1)
            ads_sync(number);
    }
    pin_fell_s = level ? -1 : now_s;
}

static struct chip *next_chip(void) { return &chips[n_chips > 1 && chips[1].next_s < chips[0].next_s]; }
double ads_next_s(void) { return n_chips ? next_chip()->next_s : NEVER_S; }

static void sample(struct chip *chip, int32_t codes[8])
{
    double volts[8] = {0}, settled = chip->n_unsettled ? 1 - chip->n_unsettled-- / 4.0 : 1;
    /* Above a ratio of 1024, the chip averages that many results of the sinc3. */
    int osr = chip->registers[CLOCK] >> 2 & 7, n_averaged = osr > 3 ? 1 << (osr - 3) : 1;
    for (int k = 0; k < n_averaged; k++) {
        double part[8], width_s = period_s(chip) / n_averaged;
        signal_at(now_s - k * width_s, width_s, 8 * (chip - chips), part);
        for (int c = 0; c < 8; c++)
            volts[c] += part[c] / n_averaged;
    }
    for (int c = 0; c < 8; c++) {
        int gain = 1 << (chip->registers[GAIN1 + c / 4] >> 4 * (c % 4) & 7);
        double code = volts[c] * settled * gain / 1.2 * 0x800000;
        codes[c] = code > 0x7FFFFF ? 0x7FFFFF : code < -0x800000 ? -0x800000 : lrint(code);
    }
}

void ads_convert(void)
{
    struct chip *chip = next_chip();
    int number = chip - chips;
    bool overflow = chip->n_queued == 2;
    chip->next_s += period_s(chip);
    if (now_s < trouble.clock_stopped_until_s || pin_fell_s >= 0 || trouble.skip[number]) {
        trouble.skip[number] = false;
        return;
    }
    if (!overflow) {
        sample(chip, chip->fifo[chip->n_queued++]);
    } else if (option.keep_newest) {
        memcpy(chip->fifo[0], chip->fifo[1], sizeof chip->fifo[0]);
        sample(chip, chip->fifo[1]);
    }
    chip->quiet_period = overflow && !chip->quiet_period;
    if (number == 0 && !chip->being_read && !chip->quiet_period)
        gpio_ready_falls();
}

static int word(const uint8_t *frame, int index) { return frame[3 * index] << 8 | frame[3 * index + 1]; }

static int status(struct chip *chip)
{
    int value = chip->locked << 15 | chip->resynced << 14 | chip->crc_error << 12 | (chip->registers[MODE] & 0x0F00)
                | (chip->n_queued ? chip->registers[CLOCK] >> 8 : 0);
    chip->crc_error = false;
    chip->resynced &= option.sticky_resync != 0;
    return value;
}

static void write_register(struct chip *chip, int address, int value)
{
    if (address == MODE && (value & 0x0B0D) != 0x0100)
        note("violation ADS131M08: the model has only 24-bit words, the CCITT CRC and DRDY as a level");
    if (address >= MODE)
        chip->registers[address] = value;
    if (address == CLOCK)
        restart_filter(chip);
    if (address == GAIN1 || address == GAIN2)
        chip->n_unsettled = 3;
}

static void obey(int number, const uint8_t *in)
{
    struct chip *chip = &chips[number];
    int command = word(in, 0), address = command >> 7 & 0x3F;
    bool writes = command >> 13 == 3, reads = command >> 13 == 5;
    int n_words = 1 + writes;
    chip->reply = REPLY_STATUS;
    if ((writes || reads) && command & 0x7F)
        note("violation ADS131M08: the model has only one register a command");
    if (chip->registers[MODE] & 0x1000 && crc(in, 3 * n_words) != word(in, n_words)) {
        note("violation ADS131M08: command %04X has a bad CRC", command);
        chip->crc_error = true;
        if (!writes)
            return;
    }
    if (reads)
        chip->reply = address == STATUS ? REPLY_STATUS : chip->registers[address];
    else if (command == 0x0655)
        chip->locked = false, chip->reply = command;
    else if (chip->locked)
        return;
    else if (writes)
        write_register(chip, address, word(in, 1)), chip->reply = 0x4000 | address << 7;
    else if (command == 0x0555)
        chip->locked = true, chip->reply = command;
    else if (command == 0x0011)
        ads_reset(number);
}

void ads_frame(int number, const uint8_t *in, uint8_t *out, double duration_s)
{
    struct chip *chip = &chips[number];
    if (trouble.deaf[number] || pin_fell_s >= 0) {  /* the chip misses its select, and the line floats */
        trouble.deaf[number] = false;
        memset(out, 0xFF, 30);
        advance_to(now_s + duration_s);
        return;
    }
    int reply = chip->reply == REPLY_STATUS ? status(chip) : chip->reply;
    if (chip->n_queued) {
        memcpy(chip->shown, chip->fifo[0], sizeof chip->shown);
        memcpy(chip->fifo[0], chip->fifo[1], sizeof chip->shown);
        chip->n_queued--;
    }
    bool has_more = chip->n_queued;
    out[0] = reply >> 8, out[1] = reply;
    for (int c = 0; c < 8; c++)
        out[3 * c + 3] = chip->shown[c] >> 16, out[3 * c + 4] = chip->shown[c] >> 8, out[3 * c + 5] = chip->shown[c];
    uint16_t check = crc(out, 27);
    out[27] = check >> 8, out[28] = check;
    if (trouble.garble[number] || chance() < option.crc_error_share)
        out[(int)(29 * chance())] ^= 1 << (int)(8 * chance());
    trouble.garble[number] = false;
    obey(number, in);
    chip->being_read = true;
    advance_to(now_s + duration_s);
    chip->being_read = false;
    if (number == 0 && has_more)  /* figure 8-21: a narrow pulse, between the two reads of a full FIFO */
        gpio_ready_falls();
}
