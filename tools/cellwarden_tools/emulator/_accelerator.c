/* A faster twin of rp2040py's `execute_batch`, in which the processor does the same, to the cycle.
 *
 * Between two alarms, nothing but the processor moves. So the plain instructions of `thumb.h` run
 * here in a burst, and the clock and the PIO blocks are told afterwards. Every other instruction,
 * and nearly every peripheral, is rp2040py's. A test runs the two loops side by side.
 *
 * Unlike rp2040py's loop, this one keeps the PIO blocks on time while the processor sleeps. It can also count the
 * misses of the flash cache, and notice a read of the flash during a write, which rp2040py does not.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "thumb.h"

enum { CYCLE_NS = 8, PIO_BLOCKS = 2, PIO_FRACTION_BITS = 8, TURNS_PER_BATCH = 2000, LONGEST_BURST = 100000 };
enum { FLAGS = 5, MOST_HELD = 48 };

/* An attribute of one of rp2040py's compiled objects, looked up once. */
typedef struct {
    PyObject *owner, *descriptor;
} Field;

typedef struct {
    Field stopped, cycle, due;
    PyObject *advance;
} Pio;

/* The helpers do nothing once a Python call has raised, so that the loop checks only once a turn. */
typedef struct {
    Processor cpu;
    Field waiting, interrupts_updated, flags[FLAGS], nanos_to_next_alarm;
    PyObject *execute_instruction, *tick, *read_uint32, *watcher;
    Pio pio[PIO_BLOCKS];
    PyObject *sio, *sio_names[SIO_WORDS];
    uint32_t sio_words[SIO_WORDS], borrowed_words[SIO_WORDS];
    bool has_borrowed_sio;
    PyObject *held[MOST_HELD];
    int held_count;
    bool failed;
} Chip;

static PyObject *checked(Chip *chip, PyObject *result) {
    chip->failed |= !result;
    return result;
}

/* Keeps a new reference until the batch ends. */
static PyObject *hold(Chip *chip, PyObject *object) {
    return chip->held[chip->held_count++] = checked(chip, object);
}

static PyObject *attribute(Chip *chip, PyObject *owner, const char *name) {
    return chip->failed ? NULL : hold(chip, PyObject_GetAttrString(owner, name));
}

static Field field(Chip *chip, PyObject *owner, const char *name) {
    PyObject *descriptor = chip->failed ? NULL : attribute(chip, (PyObject *)Py_TYPE(owner), name);
    if (descriptor && !Py_IS_TYPE(descriptor, &PyGetSetDescr_Type)) {
        PyErr_Format(PyExc_TypeError, "%s is no field of rp2040py's compiled core", name);
        chip->failed = true;
    }
    return (Field){owner, descriptor};
}

static PyObject *value_of(Chip *chip, Field field) {
    return chip->failed ? NULL : checked(chip, PyGetSetDescr_Type.tp_descr_get(field.descriptor, field.owner, NULL));
}

/* These three take over the reference that they are given. */
static bool is_true(PyObject *value) {
    bool result = value == Py_True;
    Py_XDECREF(value);
    return result;
}

static double number(PyObject *value) {
    double result = !value ? 0 : PyLong_Check(value) ? (double)PyLong_AsLongLong(value) : PyFloat_AsDouble(value);
    Py_XDECREF(value);
    return result;
}

static void call(Chip *chip, PyObject *function, PyObject *argument) {
    if (checked(chip, argument) && !chip->failed) Py_XDECREF(checked(chip, PyObject_CallOneArg(function, argument)));
    Py_XDECREF(argument);
}

static uint32_t read_register(void *owner, uint32_t address) {
    Chip *chip = owner;
    return chip->failed ? 0 : (uint32_t)number(checked(chip, PyObject_CallFunction(chip->read_uint32, "k", (unsigned long)address)));
}

static uint32_t *borrow_sio(void *owner) {
    Chip *chip = owner;
    for (int word = 0; word < SIO_WORDS && !chip->has_borrowed_sio && !chip->failed; word++) {
        double value = number(checked(chip, PyObject_GetAttr(chip->sio, chip->sio_names[word])));
        chip->sio_words[word] = chip->borrowed_words[word] = (uint32_t)(int64_t)value;
    }
    chip->has_borrowed_sio = true;
    return chip->sio_words;
}

static void give_sio_back(Chip *chip) {
    for (int word = 0; word < SIO_WORDS && chip->has_borrowed_sio && !chip->failed; word++) {
        if (chip->sio_words[word] == chip->borrowed_words[word]) continue;
        PyObject *value = checked(chip, PyLong_FromUnsignedLong(chip->sio_words[word]));
        if (value) chip->failed = PyObject_SetAttr(chip->sio, chip->sio_names[word], value);
        Py_XDECREF(value);
    }
    chip->has_borrowed_sio = false;
}

static double cycles_until_due(Chip *chip, Pio *pio) {
    return fmax(ceil((number(value_of(chip, pio->due)) - number(value_of(chip, pio->cycle))) / (1 << PIO_FRACTION_BITS)), 1);
}

/* rp2040py takes one step per call, and forgets the steps that are long overdue. So a wait for the flash goes in pieces. */
static void advance_pio(Chip *chip, long long cycles) {
    for (Pio *pio = chip->pio; pio < chip->pio + PIO_BLOCKS; pio++) {
        long long left = cycles;
        while (left > 0 && !is_true(value_of(chip, pio->stopped)) && !chip->failed) {
            double due = chip->cpu.cache ? cycles_until_due(chip, pio) : (double)left;
            long long piece = due < left ? (long long)due : left;
            call(chip, pio->advance, PyLong_FromLongLong(piece));
            left -= piece;
        }
    }
}

static void pass_time(Chip *chip, double nanoseconds, long long cycles) {
    if (!chip->failed) call(chip, chip->tick, PyFloat_FromDouble(nanoseconds));
    advance_pio(chip, cycles);
}

/* The nanoseconds until an alarm or a PIO state machine is due. */
static double free_time(Chip *chip) {
    double nearest = number(value_of(chip, chip->nanos_to_next_alarm));
    for (Pio *pio = chip->pio; pio < chip->pio + PIO_BLOCKS; pio++) {
        if (is_true(value_of(chip, pio->stopped))) continue;
        nearest = fmin(nearest, cycles_until_due(chip, pio) * CYCLE_NS);
    }
    return nearest;
}

/* Run plain instructions for up to `limit` cycles. Adds to `total`, and gives the last one's cycles. */
static int burst(Chip *chip, long long *total, long long limit) {
    Processor cpu = chip->cpu;
    bool before[FLAGS];
    long long cycles = *total;
    int last;
    for (int place = 0; place < FLAGS; place++) before[place] = is_true(value_of(chip, chip->flags[place]));
    cpu.negative = before[0], cpu.zero = before[1], cpu.carry = before[2], cpu.overflow = before[3];
    cpu.masked = before[4], cpu.may_unmask = !cpu.masked;
    do {
        cpu.stalled_cycles = 0;
        last = execute(&cpu);
        cycles += last + cpu.stalled_cycles;
    } while (last != LEFT_TO_RP2040PY && cycles < limit);
    give_sio_back(chip);
    bool after[FLAGS] = {cpu.negative, cpu.zero, cpu.carry, cpu.overflow, cpu.masked};
    for (int place = 0; place < FLAGS && !chip->failed; place++)
        if (after[place] != before[place]) {
            Field flag = chip->flags[place];
            chip->failed = PyGetSetDescr_Type.tp_descr_set(flag.descriptor, flag.owner, after[place] ? Py_True : Py_False);
        }
    *total = cycles;
    return last == LEFT_TO_RP2040PY ? last : last + cpu.stalled_cycles;
}

/* `owed` is the cycles of an instruction that has run, but that the clock has not been told of. Gives the next. */
static long long turn(Chip *chip, long long owed) {
    double free = free_time(chip);
    bool waiting = is_true(value_of(chip, chip->waiting));
    bool interrupted = is_true(value_of(chip, chip->interrupts_updated));
    if (owed && (waiting || owed * CYCLE_NS >= free)) {
        pass_time(chip, (double)owed * CYCLE_NS, owed);
        return 0;
    }
    if (waiting) {
        pass_time(chip, free, free < CYCLE_NS ? 1 : (long long)(free / CYCLE_NS));
        return 0;
    }
    int last = interrupted ? LEFT_TO_RP2040PY : burst(chip, &owed, (long long)ceil(fmin(free / CYCLE_NS, LONGEST_BURST)));
    if (last != LEFT_TO_RP2040PY) {
        /* An alarm must find the PIO blocks as they were before the last instruction. */
        if (owed > last) advance_pio(chip, owed - last);
        pass_time(chip, (double)owed * CYCLE_NS, last);
        return 0;
    }
    if (owed) pass_time(chip, (double)owed * CYCLE_NS, owed);
    owed = chip->failed ? 0 : (long long)number(checked(chip, PyObject_CallNoArgs(chip->execute_instruction)));
    if (chip->watcher != Py_None && !chip->failed) call(chip, chip->watcher, PyLong_FromLongLong(owed));
    return owed;
}

static Memory shared_memory(Chip *chip, PyObject *owner, const char *name) {
    PyObject *memory = attribute(chip, owner, name);
    PyObject *view = memory ? hold(chip, PyMemoryView_FromObject(memory)) : NULL;
    if (!view) return (Memory){NULL, 0};
    return (Memory){PyMemoryView_GET_BUFFER(view)->buf, (uint32_t)PyMemoryView_GET_BUFFER(view)->len};
}

static void attach(Chip *chip, PyObject *simulator) {
    static const char *flag_names[FLAGS] = {"n", "z", "c", "v", "pm"};
    static const char *sio_names[SIO_WORDS] = {
        "div_dividend", "div_divisor", "div_quotient", "div_remainder", "div_csr", "spin_lock",
    };
    PyObject *mcu = attribute(chip, simulator, "rp2040"), *clock = attribute(chip, simulator, "clock");
    PyObject *core = attribute(chip, mcu, "core"), *blocks = attribute(chip, mcu, "pio");
    chip->cpu.registers = (uint32_t *)shared_memory(chip, core, "registers").bytes;
    chip->cpu.rom = shared_memory(chip, mcu, "bootrom");
    chip->cpu.flash = shared_memory(chip, mcu, "flash");
    chip->cpu.ram = shared_memory(chip, mcu, "sram");
    chip->read_uint32 = attribute(chip, mcu, "read_uint32");
    chip->cpu.read_register = read_register, chip->cpu.borrow_sio = borrow_sio, chip->cpu.chip = chip;
    chip->sio = attribute(chip, mcu, "sio");
    for (int word = 0; word < SIO_WORDS && !chip->failed; word++)
        chip->sio_names[word] = hold(chip, PyUnicode_InternFromString(sio_names[word]));
    chip->waiting = field(chip, core, "waiting");
    chip->interrupts_updated = field(chip, core, "interrupts_updated");
    for (int place = 0; place < FLAGS; place++) chip->flags[place] = field(chip, core, flag_names[place]);
    chip->execute_instruction = attribute(chip, core, "execute_instruction");
    chip->nanos_to_next_alarm = field(chip, clock, "nanos_to_next_alarm");
    chip->tick = attribute(chip, clock, "tick");
    for (int place = 0; place < PIO_BLOCKS && !chip->failed; place++) {
        PyObject *block = hold(chip, PySequence_GetItem(blocks, place));
        Pio *pio = &chip->pio[place];
        pio->stopped = field(chip, block, "stopped");
        pio->cycle = field(chip, block, "cycle_fp");
        pio->due = field(chip, block, "next_due_fp");
        pio->advance = attribute(chip, block, "advance");
    }
}

static PyObject *execute_batch(PyObject *module, PyObject *arguments) {
    Chip chip = {.watcher = Py_None};
    PyObject *simulator, *cache = Py_None, *flash = Py_None;
    if (!PyArg_ParseTuple(arguments, "O|OOO", &simulator, &cache, &flash, &chip.watcher)) return NULL;
    attach(&chip, simulator);
    if (cache != Py_None) {
        Memory memory = shared_memory(&chip, cache, "memory");
        if (!chip.failed && memory.size != sizeof(FlashCache))
            checked(&chip, PyErr_Format(PyExc_ValueError, "the flash cache has another size"));
        chip.cpu.cache = (FlashCache *)memory.bytes;
    }
    if (flash != Py_None) chip.cpu.flash_state = (uint32_t *)shared_memory(&chip, flash, "memory").bytes;
    PyObject *stopped = chip.failed ? NULL : hold(&chip, PyUnicode_InternFromString("stopped"));
    long long owed = 0;
    for (int turns = 0; turns < TURNS_PER_BATCH && !chip.failed; turns++) {
        if (is_true(checked(&chip, PyObject_GetAttr(simulator, stopped))) || chip.failed) break;
        owed = turn(&chip, owed);
    }
    if (owed) pass_time(&chip, (double)owed * CYCLE_NS, owed);
    while (chip.held_count) Py_XDECREF(chip.held[--chip.held_count]);
    return chip.failed ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"execute_batch", execute_batch, METH_VARARGS, "Run the simulator for a while, or until it is stopped."},
    {NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_accelerator", NULL, -1, methods};

PyMODINIT_FUNC PyInit__accelerator(void) {
    return PyModule_Create(&definition);
}
