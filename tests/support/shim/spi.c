/* spidev. It checks each transfer against what the chip on that port allows, and logs those to a DAC. */
#include "board.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { BUFFER_BYTES = 4096, LOGGED_BYTES = 64 };
static const double CS_CHANGE_S = 10e-6;
static const struct { const char *name; int mode; uint32_t fastest_hz, n_bytes; } RULES[] = {
    [ADS131M08] = {"ADS131M08", 1, 25000000, 30},
    [AD7606] = {"AD7606", 2, 17000000, 16},
};

static void transfer(struct spi_port *port, const struct spi_ioc_transfer *it, bool last)
{
    uint8_t sent[BUFFER_BYTES], received[BUFFER_BYTES];
    uint32_t speed_hz = it->speed_hz ? it->speed_hz : port->speed_hz;
    int bits = it->bits_per_word ? it->bits_per_word : port->bits;
    double duration_s = 8.0 * it->len / speed_hz;
    memset(received, 0, it->len);
    memcpy(sent, it->tx_buf ? (void *)(uintptr_t)it->tx_buf : received, it->len);
    if (bits != 8 || port->lsb_first)
        note("violation %s: words of %d bits, lsb_first %d", port->name, bits, port->lsb_first);
    if (port->kind == DAC) {
        char hex[2 * LOGGED_BYTES + 1] = "";
        for (unsigned i = 0; i < it->len && i < LOGGED_BYTES; i++)
            sprintf(hex + 2 * i, "%02x", sent[i]);
        advance_to(now_s + duration_s);
        note("spi %s %d %u %d %d %s", port->name, port->mode, speed_hz, it->cs_change, last, hex);
    } else if (port->mode != RULES[port->kind].mode || speed_hz > RULES[port->kind].fastest_hz
               || it->len != RULES[port->kind].n_bytes || it->cs_change || !last) {
        note("violation %s: %u bytes in mode %d at %u Hz", RULES[port->kind].name, it->len, port->mode, speed_hz);
    } else if (port->kind == ADS131M08) {
        ads_frame(port->number, sent, received, duration_s);
    } else {
        ad7606_frame(received, duration_s);
    }
    if (now_s < trouble.dead_until_s)
        memset(received, trouble.dead_level, it->len);
    if (it->rx_buf)
        memcpy((void *)(uintptr_t)it->rx_buf, received, it->len);
    advance_to(now_s + it->delay_usecs * 1e-6 + (it->cs_change && !last ? CS_CHANGE_S : 0));
}

static int message(struct spi_port *port, const struct spi_ioc_transfer *transfers, int n)
{
    uint64_t n_bytes = 0;
    for (int i = 0; i < n; i++)
        n_bytes += transfers[i].len;
    if (n_bytes > BUFFER_BYTES)
        return -EMSGSIZE;
    advance_to(now_s + option.spi_overhead_s / 2 + trouble.read_stall_s);
    trouble.read_stall_s = 0;
    if (now_s < trouble.spi_fails_until_s)
        return -EIO;
    for (int i = 0; i < n; i++)
        transfer(port, &transfers[i], i == n - 1);
    advance_to(now_s + option.spi_overhead_s / 2);
    return n_bytes;
}

int spi_ioctl(struct spi_port *port, unsigned long command, void *argument)
{
    uint8_t *byte = argument;
    uint32_t *word = argument;
    switch (command) {
    case SPI_IOC_RD_MODE: *byte = port->mode | (port->lsb_first ? SPI_LSB_FIRST : 0); return 0;
    case SPI_IOC_WR_MODE: port->mode = *byte & ~SPI_LSB_FIRST, port->lsb_first = *byte & SPI_LSB_FIRST; return 0;
    case SPI_IOC_RD_BITS_PER_WORD: *byte = port->bits; return 0;
    case SPI_IOC_WR_BITS_PER_WORD: port->bits = *byte; return 0;
    case SPI_IOC_RD_MAX_SPEED_HZ: *word = port->speed_hz; return 0;
    case SPI_IOC_WR_MAX_SPEED_HZ: port->speed_hz = *word; return 0;
    }
    if (_IOC_TYPE(command) != SPI_IOC_MAGIC || _IOC_NR(command) || _IOC_DIR(command) != _IOC_WRITE
        || _IOC_SIZE(command) % sizeof(struct spi_ioc_transfer))
        return -ENOTTY;
    return message(port, argument, _IOC_SIZE(command) / sizeof(struct spi_ioc_transfer));
}
