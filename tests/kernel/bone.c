// SPDX-License-Identifier: MIT OR GPL-2.0
/* A BeagleBone's SPI0 and three GPIO banks, with an ADS131M08 on them, for a kernel that has none.
 *
 * The devices have the board's addresses, so its profile and deploy/tune apply unchanged. As in gpio-omap, a bank
 * requests its own interrupt, which a real-time kernel turns into a thread, and the line's handler runs inside it.
 *
 * In /sys/kernel/debug/bone: `signal` takes the rows to play, `row` is the one being converted, and `changes`
 * has three ints for each of the first `n_changes` moves of a contact: the row, 32 * bank + line, and the level. */
#include <linux/crc-itu-t.h>
#include <linux/debugfs.h>
#include <linux/delay.h>
#include <linux/gpio/driver.h>
#include <linux/hrtimer.h>
#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>

enum { READY = 32 + 17, RESET = 32 + 16, HEARTBEAT = 27, STATUS_BANK = 2, N_BANKS = 3 };
enum { ID, STATUS, MODE, CLOCK, GAIN1, REPLY_STATUS = -1, FRAME_BYTES = 30, MAX_ROWS = 65536, MAX_CHANGES = 256 };
#define MODULATOR_HZ 4096164  /* 40 ppm fast */
#define RESET_NS 250000

static struct row { s32 codes[8]; u32 status_lines; } rows[MAX_ROWS];  /* codes at a gain of 1 */
static u32 n_rows, row, n_changes, n_beats, n_pulses;
static s32 changes[MAX_CHANGES][3];
static struct debugfs_blob_wrapper changes_blob = {changes, sizeof(changes)};

static struct {
	u16 registers[64];
	int reply, n_queued;
	bool locked, being_read, quiet_period, pin_low;
	s32 fifo[2][8], shown[8];
} adc;
static ktime_t pin_fell, first_conversion;
static struct hrtimer converter;
static DEFINE_RAW_SPINLOCK(lock);

static struct bank { struct gpio_chip chip; u32 levels, outputs; } banks[N_BANKS];
static int bank_irq;
static bool ready_unmasked;

static u64 period_ns(void)
{
	return div_u64((u64)NSEC_PER_SEC * (128 << (adc.registers[CLOCK] >> 2 & 7)), MODULATOR_HZ);
}

static void ready_falls(void)
{
	unsigned long flags;

	local_irq_save(flags);
	if (ready_unmasked)
		generic_handle_irq_safe(bank_irq);
	local_irq_restore(flags);
}

static enum hrtimer_restart convert(struct hrtimer *timer)
{
	bool overflow, falls;
	int c;

	raw_spin_lock(&lock);
	if (!first_conversion && adc.locked)
		first_conversion = hrtimer_get_expires(timer);
	if (first_conversion)
		row = div64_u64(hrtimer_get_expires(timer) - first_conversion + period_ns() / 2, period_ns());
	overflow = adc.n_queued == 2;
	if (overflow)
		memcpy(adc.fifo[0], adc.fifo[1], sizeof(adc.fifo[0]));
	else
		adc.n_queued++;
	for (c = 0; c < 8; c++) {
		s64 code = n_rows ? rows[row % n_rows].codes[c] : 0;

		code <<= adc.registers[GAIN1 + c / 4] >> 4 * (c % 4) & 7;
		adc.fifo[adc.n_queued - 1][c] = clamp_t(s64, code, -0x800000, 0x7FFFFF);
	}
	adc.quiet_period = overflow && !adc.quiet_period;
	falls = !adc.being_read && !adc.quiet_period && !adc.pin_low;
	hrtimer_add_expires_ns(timer, period_ns());
	raw_spin_unlock(&lock);
	if (falls)
		ready_falls();
	return HRTIMER_RESTART;
}

static void reset_adc(void)
{
	memset(&adc, 0, sizeof(adc));
	adc.registers[ID] = 0x2802, adc.registers[MODE] = 0x0510, adc.registers[CLOCK] = 0xFF0E;
	adc.reply = 0xFF28;
}

static void obey(const u8 *in)
{
	int command = in[0] << 8 | in[1], address = command >> 7 & 0x3F;

	adc.reply = REPLY_STATUS;
	if (command >> 13 == 5 && address != STATUS)
		adc.reply = adc.registers[address];
	else if (command >> 13 == 3 && !adc.locked)
		adc.registers[address] = in[3] << 8 | in[4], adc.reply = 0x4000 | address << 7;
	else if (command == 0x0555)
		adc.locked = true, adc.reply = command;
}

static int transfer_one(struct spi_controller *controller, struct spi_device *spi, struct spi_transfer *transfer)
{
	u8 *out = transfer->rx_buf;
	unsigned long flags;
	bool has_more;
	int c, word;

	if (transfer->len != FRAME_BYTES || !out || !transfer->tx_buf || (spi->mode & 3) != SPI_MODE_1)
		return -EINVAL;
	raw_spin_lock_irqsave(&lock, flags);
	word = adc.reply != REPLY_STATUS ? adc.reply
		: adc.locked << 15 | (adc.registers[MODE] & 0x0F00) | (adc.n_queued ? 0xFF : 0);
	if (adc.n_queued) {
		memcpy(adc.shown, adc.fifo[0], sizeof(adc.shown));
		memcpy(adc.fifo[0], adc.fifo[1], sizeof(adc.shown));
		adc.n_queued--;
	}
	has_more = adc.n_queued;
	out[0] = word >> 8, out[1] = word, out[2] = out[29] = 0;
	for (c = 0; c < 8; c++)
		out[3 * c + 3] = adc.shown[c] >> 16, out[3 * c + 4] = adc.shown[c] >> 8, out[3 * c + 5] = adc.shown[c];
	word = crc_itu_t(0xFFFF, out, 27);
	out[27] = word >> 8, out[28] = word;
	obey(transfer->tx_buf);
	adc.being_read = true;
	raw_spin_unlock_irqrestore(&lock, flags);
	udelay(8 * FRAME_BYTES * USEC_PER_SEC / transfer->speed_hz);
	WRITE_ONCE(adc.being_read, false);
	if (has_more) {  /* the narrow pulse of SBAS950B, figure 8-21 */
		n_pulses++;
		ready_falls();
	}
	return 0;
}

static void set_line(struct gpio_chip *chip, unsigned int offset, int level)
{
	struct bank *bank = gpiochip_get_data(chip);
	int line = 32 * (bank - banks) + offset;
	unsigned long flags;

	if (!!(bank->levels & BIT(offset)) == !!level)
		return;
	raw_spin_lock_irqsave(&lock, flags);
	bank->levels ^= BIT(offset);
	if (line == RESET) {
		if (level && ktime_get() - pin_fell >= RESET_NS)
			reset_adc();
		adc.pin_low = !level, pin_fell = ktime_get();
	} else if (line == HEARTBEAT) {
		n_beats++;
	} else if (n_changes < MAX_CHANGES) {
		changes[n_changes][0] = row, changes[n_changes][1] = line, changes[n_changes++][2] = !!level;
	}
	raw_spin_unlock_irqrestore(&lock, flags);
}

static int get_line(struct gpio_chip *chip, unsigned int offset)
{
	struct bank *bank = gpiochip_get_data(chip);

	return (bank == &banks[STATUS_BANK] && n_rows ? rows[row % n_rows].status_lines : bank->levels) >> offset & 1;
}

static int make_input(struct gpio_chip *chip, unsigned int offset) { return 0; }
static int make_output(struct gpio_chip *chip, unsigned int offset, int level) { return set_line(chip, offset, level), 0; }
static void mask_ready(struct irq_data *data) { ready_unmasked = false; }
static void unmask_ready(struct irq_data *data) { ready_unmasked = true; }
static int set_type(struct irq_data *data, unsigned int type) { return 0; }

static const struct irq_chip line_irq_chip = {
	.name = "bone", .irq_mask = mask_ready, .irq_unmask = unmask_ready, .irq_set_type = set_type,
	.flags = IRQCHIP_IMMUTABLE,
};

static irqreturn_t serve_bank(int irq, void *unused)
{
	generic_handle_domain_irq_safe(banks[READY / 32].chip.irq.domain, READY % 32);
	return IRQ_HANDLED;
}

/* A new signal starts when the chip is next locked, which ends its set-up. */
static ssize_t take_signal(struct file *file, const char __user *data, size_t n_bytes, loff_t *place)
{
	ssize_t n_taken = simple_write_to_buffer(rows, sizeof(rows), place, data, n_bytes);
	unsigned long flags;

	raw_spin_lock_irqsave(&lock, flags);
	reset_adc();
	n_rows = (u32)*place / sizeof(rows[0]);
	first_conversion = row = n_changes = n_beats = n_pulses = 0;
	raw_spin_unlock_irqrestore(&lock, flags);
	return n_taken ?: -EFBIG;
}

static const struct file_operations signal_file = {.write = take_signal};

static int add_bank(struct bank *bank, const char *name)
{
	struct platform_device *device = platform_device_register_simple(name, PLATFORM_DEVID_NONE, NULL, 0);

	if (IS_ERR(device))
		return PTR_ERR(device);
	bank->chip = (struct gpio_chip){
		.label = name, .parent = &device->dev, .base = -1, .ngpio = 32, .get = get_line, .set = set_line,
		.direction_input = make_input, .direction_output = make_output,
		.irq = {.chip = (struct irq_chip *)&line_irq_chip, .handler = handle_simple_irq},
	};
	return gpiochip_add_data(&bank->chip, bank);
}

static int add_spi(void)
{
	struct platform_device *device = platform_device_register_simple("48030000.spi", PLATFORM_DEVID_NONE, NULL, 0);
	struct spi_board_info chip = {.modalias = "dh2228fv", .max_speed_hz = 24000000};
	struct spi_controller *controller = IS_ERR(device) ? NULL : spi_alloc_master(&device->dev, 0);

	if (!controller)
		return -ENOMEM;
	controller->num_chipselect = 1, controller->mode_bits = SPI_CPOL | SPI_CPHA, controller->transfer_one = transfer_one;
	return spi_register_controller(controller) ?: spi_new_device(controller, &chip) ? 0 : -ENODEV;
}

/* It lives as long as the virtual machine, so nothing is ever undone. */
static int __init bone_init(void)
{
	struct dentry *folder = debugfs_create_dir("bone", NULL);
	int error = add_bank(&banks[0], "44e07000.gpio") ?: add_bank(&banks[1], "4804c000.gpio")
		?: add_bank(&banks[2], "481ac000.gpio") ?: add_spi();

	bank_irq = error ?: irq_alloc_desc_from(40, 0);
	if (bank_irq < 0)
		return bank_irq;
	irq_set_chip_and_handler(bank_irq, &dummy_irq_chip, handle_simple_irq);
	irq_clear_status_flags(bank_irq, IRQ_NOREQUEST);
	debugfs_create_file("signal", 0200, folder, NULL, &signal_file);
	debugfs_create_blob("changes", 0400, folder, &changes_blob);
	debugfs_create_u32("n_changes", 0400, folder, &n_changes);
	debugfs_create_u32("n_beats", 0400, folder, &n_beats);
	debugfs_create_u32("n_pulses", 0400, folder, &n_pulses);
	debugfs_create_u32("row", 0400, folder, &row);
	reset_adc();
	hrtimer_init(&converter, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	converter.function = convert;
	hrtimer_start(&converter, period_ns(), HRTIMER_MODE_REL_HARD);
	return request_irq(bank_irq, serve_bank, 0, "4804c000.gpio", NULL);
}
module_init(bone_init);

MODULE_DESCRIPTION("A BeagleBone's SPI and GPIO with an ADS131M08, for tests");
MODULE_LICENSE("Dual MIT/GPL");
