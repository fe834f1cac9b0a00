/* The loops that NumPy cannot fuse. They know no law.
 *
 * loops.py documents them, and has twins that must give the same bits. So the order of
 * the arithmetic is fixed, and it may not be contracted to fused multiply-adds. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

enum { TERMS = 8 };
enum { PLAIN, ODDS, INVERSE_ODDS };

static uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
static double float_of(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* Borrow contiguous, aligned, native items of 8 bytes, with a format among `codes`. */
static int borrow(PyObject *object, Py_buffer *view, const char *codes, int flags)
{
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return 0;
    const char *format = view->format ? view->format : "B";
    if (view->itemsize == 8 && strlen(format) == 1 && strchr(codes, format[0])
        && (uintptr_t)view->buf % 8 == 0)
        return 1;
    PyErr_Format(PyExc_TypeError, "expected aligned 8-byte items of format '%s'", codes);
    PyBuffer_Release(view);
    return 0;
}

typedef struct {
    unsigned long long first;
    int shift, form;
    double before, origin, after, least;
} Layout;

static inline Py_ssize_t read_cells(const double *table, uint64_t cells, Layout at, int form,
                                    const double *x, double *out, int64_t *missed, Py_ssize_t n)
{
    const uint64_t leading = ~UINT64_C(0) << at.shift, exponent = UINT64_C(0x7FF) << 52;
    const uint64_t reciprocal = (uint64_t)(2098 - at.shift) << 52;
    Py_ssize_t count = 0;
    for (Py_ssize_t i = 0; i < n; i++) {
        const double given = x[i];
        const double y = form == ODDS           ? given / (1 - given)
                         : form == INVERSE_ODDS ? (1 - given) / given
                                                : given - at.before;
        const uint64_t bits = bits_of(y - at.origin);
        /* Unsigned, so one comparison keeps every bit pattern inside the table. */
        const uint64_t cell = (bits >> at.shift) - at.first;
        if (cell < cells) {
            const double *c = table + TERMS * cell;
            const double start = float_of(bits & leading) + at.origin;
            const double s = (y - start) * float_of(reciprocal - (bits & exponent));
            const double square = s * s;
            const double even = (c[6] * square + c[4]) * square + c[2];
            const double odd = ((c[7] * square + c[5]) * square + c[3]) * square + c[1];
            const double value = (even * square + odd * s + c[0]) + at.after;
            if (value == value) {
                out[i] = at.least > value ? at.least : value;
                continue;
            }
        }
        out[i] = given;
        missed[count++] = i;
    }
    return count;
}

static PyObject *read_table(PyObject *module, PyObject *args)
{
    PyObject *objects[4], *result = NULL;
    Py_buffer views[4];
    Layout at;
    if (!PyArg_ParseTuple(args, "O(Kiidddd)OOO", objects, &at.first, &at.shift, &at.form,
                          &at.before, &at.origin, &at.after, &at.least, objects + 1,
                          objects + 2, objects + 3))
        return NULL;
    int held = 0;
    while (held < 4 && borrow(objects[held], views + held, held == 3 ? "lq" : "d",
                              held >= 2 ? PyBUF_WRITABLE : 0))
        held++;
    if (held == 4) {
        const double *table = views[0].buf, *x = views[1].buf;
        const Py_ssize_t n = views[1].len / 8;
        const uint64_t cells = (uint64_t)views[0].len / (8 * TERMS);
        if (views[0].len % (8 * TERMS) || views[2].len != views[1].len
            || views[3].len < views[1].len || at.shift < 0 || at.shift > 52
            || at.form < PLAIN || at.form > INVERSE_ODDS) {
            PyErr_SetString(PyExc_ValueError, "the buffers or the layout do not fit");
        } else {
            double *out = views[2].buf;
            int64_t *missed = views[3].buf;
            Py_ssize_t count;
            Py_BEGIN_ALLOW_THREADS
            /* A constant form lets the compiler take its test out of the loop. */
            if (at.form == PLAIN)
                count = read_cells(table, cells, at, PLAIN, x, out, missed, n);
            else if (at.form == ODDS)
                count = read_cells(table, cells, at, ODDS, x, out, missed, n);
            else
                count = read_cells(table, cells, at, INVERSE_ODDS, x, out, missed, n);
            Py_END_ALLOW_THREADS
            result = PyLong_FromSsize_t(count);
        }
    }
    while (held--)
        PyBuffer_Release(views + held);
    return result;
}

static PyObject *harmonic_sums(PyObject *module, PyObject *args)
{
    PyObject *object;
    Py_buffer view;
    Py_ssize_t width;
    double divisor;
    int backwards;
    if (!PyArg_ParseTuple(args, "Ondp", &object, &width, &divisor, &backwards)
        || !borrow(object, &view, "d", PyBUF_WRITABLE))
        return NULL;
    const Py_ssize_t n = view.len / 8, step = backwards ? -1 : 1;
    if (width < 1 || n % width) {
        PyBuffer_Release(&view);
        return PyErr_Format(PyExc_ValueError, "the buffer is not whole rows of %zd", width);
    }
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t row = 0; row < n; row += width) {
        double *terms = (double *)view.buf + row + (backwards ? width - 1 : 0), sum = -0.0;
        for (Py_ssize_t j = 0; j < width; j++)
            terms[step * j] = sum += terms[step * j] / (divisor - (double)j);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&view);
    return Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"read_table", read_table, METH_VARARGS, NULL},
    {"harmonic_sums", harmonic_sums, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_methods = methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModuleDef_Init(&definition); }
