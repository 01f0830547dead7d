/* Stands in for Eigen where that is not on the include path: the little that a control loop needs, with no heap.
 * A matrix of run-time size has room for TINY_MOST_ENTRIES. A wrong size, or one past that, aborts. */
#pragma once

#include <math.h>
#include <stdlib.h>

#include "problem.h"

#ifndef TINY_MOST_ENTRIES
#define TINY_MOST_ENTRIES ((TINY_NX + TINY_NU) * (TINY_NX + TINY_NU + TINY_KNOTS))
#endif

namespace Eigen
{

enum { Dynamic = -1, ColMajor = 0, RowMajor = 1, StreamPrecision = -1, FullPrecision = -2, DontAlignCols = 1 };

template <class Real, int Rows, int Cols, int Order = ColMajor> class Matrix;
typedef Matrix<double, Dynamic, Dynamic> MatrixXd;
typedef Matrix<double, Dynamic, 1> VectorXd;

inline void require(bool holds)
{
    if (!holds) abort();
}

struct IOFormat {
    IOFormat(int digits = StreamPrecision, int = 0, const char *between_entries = " ", const char *between_rows = "\n",
             const char *before_row = "", const char *after_row = "")
        : precision(digits), entries(between_entries), rows(between_rows), before(before_row), after(after_row)
    {
    }
    int precision;
    const char *entries, *rows, *before, *after;
};

/* Entries that lie elsewhere. To assign to it is to copy them. */
class View
{
  public:
    View(double *first, int rows, int cols, int down, int across)
        : first_(first), rows_(rows), cols_(cols), down_(down), across_(across)
    {
    }
    View(const View &) = default;
    View &operator=(const View &other) { return update(other, 0, 1); }
    View &operator+=(const View &other) { return update(other, 1, 1); }
    View &operator-=(const View &other) { return update(other, 1, -1); }
    View &operator*=(double factor) { return update(*this, 0, factor); }

    int rows() const { return rows_; }
    int cols() const { return cols_; }
    int size() const { return rows_ * cols_; }
    double *data() const { return first_; }
    double &operator()(int i, int j) const { return *block(i, j, 1, 1).first_; }
    double &operator()(int i) const { return (*this)(i % rows_, i / rows_); }
    double &operator[](int i) const { return (*this)(i); }

    View block(int i, int j, int rows, int cols) const
    {
        require(i >= 0 && j >= 0 && i + rows <= rows_ && j + cols <= cols_);
        return View(first_ + i * down_ + j * across_, rows, cols, down_, across_);
    }
    template <int Rows, int Cols> View block(int i, int j) const { return block(i, j, Rows, Cols); }
    View col(int j) const { return block(0, j, rows_, 1); }
    View row(int i) const { return block(i, 0, 1, cols_); }
    View segment(int i, int count) const { return cols_ == 1 ? block(i, 0, count, 1) : block(0, i, 1, count); }
    View head(int count) const { return segment(0, count); }
    View tail(int count) const { return segment(size() - count, count); }
    View transpose() const { return View(first_, cols_, rows_, across_, down_); }
    MatrixXd replicate(int down, int across) const;
    template <int Down, int Across> MatrixXd replicate() const;

    View &setConstant(double value) { return *this = View(&value, rows_, cols_, 0, 0); }
    View &setZero() { return setConstant(0); }
    double norm() const
    {
        double sum = 0;
        for (int i = 0; i < size(); i++) sum += (*this)(i) * (*this)(i);
        return sqrt(sum);
    }

    struct Filling;
    struct Formatted;
    Filling operator<<(double value) const;
    Formatted format(const IOFormat &how) const;

  protected:
    double *first_;
    int rows_, cols_, down_, across_;

  private:
    View &update(const View &other, int keeps, double factor)
    {
        require(size() == other.size() && (rows_ == other.rows_ || rows_ * other.rows_ == size()));
        for (int i = 0; i < size(); i++) (*this)(i) = (keeps ? (*this)(i) : 0) + factor * other(i);
        return *this;
    }
};

/* matrix << a, b, c; goes row by row. */
struct View::Filling {
    View rest;
    int next;
    Filling &operator,(double value)
    {
        rest(next++) = value;
        return *this;
    }
};

struct View::Formatted {
    View matrix;
    IOFormat how;
};

inline View::Filling View::operator<<(double value) const { return (Filling{transpose(), 0}, value); }

inline View::Formatted View::format(const IOFormat &how) const { return Formatted{*this, how}; }

template <class Real, int Rows, int Cols, int Order> class Matrix : public View
{
  public:
    typedef Real Scalar;
    enum { FixedRows = Rows, FixedCols = Cols, FixedOrder = Order };

    Matrix() : Matrix(Rows < 0 ? 0 : Rows, Cols < 0 ? 0 : Cols) {}
    explicit Matrix(int size) : Matrix(size, 1) {}
    Matrix(int rows, int cols) : View(room_, 0, 0, 0, 0), room_() { resize(rows, cols); }
    Matrix(const View &other) : Matrix() { *this = other; }
    Matrix(const Matrix &other) : Matrix() { *this = other; }

    Matrix &operator=(const Matrix &other) { return *this = static_cast<const View &>(other); }
    Matrix &operator=(const View &other)
    {
        Matrix copy(Cols == 1 ? other.size() : other.rows(), Cols == 1 ? 1 : other.cols()); /* it may be of this one */
        copy.View::operator=(other);
        resize(copy.rows(), copy.cols());
        View::operator=(copy);
        return *this;
    }

    void resize(int rows, int cols = 1)
    {
        require((Rows < 0 || rows == Rows) && (Cols < 0 || cols == Cols) &&
                rows * cols <= int(sizeof room_ / sizeof *room_));
        rows_ = rows;
        cols_ = cols;
        down_ = Order == RowMajor ? cols : 1;
        across_ = Order == RowMajor ? 1 : rows;
    }

    static Matrix Constant(int rows, int cols, double value) { return View(&value, rows, cols, 0, 0); }
    static Matrix Constant(int size, double value) { return Constant(size, 1, value); }
    static Matrix Constant(double value) { return Constant(Rows, Cols, value); }
    static Matrix Zero(int rows = Rows, int cols = Cols) { return Constant(rows, cols, 0); }
    static Matrix Ones(int rows = Rows, int cols = Cols) { return Constant(rows, cols, 1); }

  private:
    Real room_[Rows < 0 || Cols < 0 ? TINY_MOST_ENTRIES : Rows * Cols];
};

template <class Of> struct Map : View {
    using View::operator=;
    Map(const double *first, int rows = Of::FixedRows, int cols = Of::FixedCols)
        : View(const_cast<double *>(first), rows, cols, Of::FixedOrder ? cols : 1, Of::FixedOrder ? 1 : rows)
    {
    }
};

inline MatrixXd View::replicate(int down, int across) const
{
    MatrixXd all(down * rows_, across * cols_);
    for (int i = 0; i < down * across; i++) all.block(i % down * rows_, i / down * cols_, rows_, cols_) = *this;
    return all;
}

template <int Down, int Across> MatrixXd View::replicate() const { return replicate(Down, Across); }

inline MatrixXd operator+(const View &a, const View &b) { return MatrixXd(a) += b; }
inline MatrixXd operator-(const View &a, const View &b) { return MatrixXd(a) -= b; }
inline MatrixXd operator*(const View &a, double factor) { return MatrixXd(a) *= factor; }
inline MatrixXd operator*(double factor, const View &a) { return a * factor; }
inline MatrixXd operator/(const View &a, double divisor) { return a * (1 / divisor); }
inline MatrixXd operator-(const View &a) { return a * -1.0; }

inline MatrixXd operator*(const View &a, const View &b)
{
    require(a.cols() == b.rows());
    MatrixXd product(a.rows(), b.cols());
    for (int i = 0; i < a.rows(); i++)
        for (int j = 0; j < b.cols(); j++)
            for (int k = 0; k < a.cols(); k++) product(i, j) += a(i, k) * b(k, j);
    return product;
}

template <class Stream> auto operator<<(Stream &out, const View::Formatted &what) -> decltype(out.flush())
{
    const IOFormat &how = what.how;
    const auto before = out.precision(how.precision == FullPrecision ? 17
                                      : how.precision < 0            ? out.precision()
                                                                     : how.precision);
    for (int i = 0; i < what.matrix.rows(); i++) {
        out << (i ? how.rows : "") << how.before;
        for (int j = 0; j < what.matrix.cols(); j++) out << (j ? how.entries : "") << what.matrix(i, j);
        out << how.after;
    }
    out.precision(before);
    return out;
}

template <class Stream> auto operator<<(Stream &out, const View &matrix) -> decltype(out.flush())
{
    return out << matrix.format(IOFormat());
}

} // namespace Eigen
