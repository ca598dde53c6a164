#include "linalg/lapack.h"

#include <optional>

namespace kronmix::engine {
namespace {

/// Below this Eigen is as quick, and starts no threads. Above that a call takes over a tenth of a
/// second.
constexpr double kSmallestJob = 2e6, kLargestJob = 4e9;
/// LAPACK's divide and conquer wins from this size, and counts its workspace in an int.
constexpr Index kSmallestSpectrum = 150, kLargestSpectrum = 32'000;

std::optional<Lapack> lent;
thread_local int single_threaded = 0;

/// Fortran takes every argument by address, and promises nothing about which it writes to.
template <class Value>
struct ByAddress {
  Value value;
  operator Value*() { return &value; }
};
ByAddress<int> integer(Index value) { return {static_cast<int>(value)}; }
ByAddress<double> real(double value) { return {value}; }
ByAddress<char> letter(char value) { return {value}; }
ByAddress<char> transposition(bool transpose) { return {transpose ? 'T' : 'N'}; }
double* input(const MatrixView& a) { return const_cast<double*>(a.data()); }
template <class View>
ByAddress<int> stride_of(const View& a) {
  return integer(std::max(a.outerStride(), a.rows()));
}

}  // namespace

SingleThreadedKernels::SingleThreadedKernels() { ++single_threaded; }
SingleThreadedKernels::~SingleThreadedKernels() { --single_threaded; }

void Lapack::lend(const LapackRoutines& routines) { lent.emplace().routines_ = routines; }

const Lapack* Lapack::for_job(double operations) {
  const bool suits = operations >= kSmallestJob && operations <= kLargestJob;
  return suits && lent && single_threaded == 0 ? &*lent : nullptr;
}

const Lapack* Lapack::for_spectrum(Index size) {
  return lent && size >= kSmallestSpectrum && size <= kLargestSpectrum ? &*lent : nullptr;
}

void Lapack::add_product(MatrixRef out, double scale, const MatrixView& a, bool transpose_a,
                         const MatrixView& b, bool transpose_b) const {
  routines_.dgemm(transposition(transpose_a), transposition(transpose_b), integer(out.rows()),
                  integer(out.cols()), integer(transpose_a ? a.rows() : a.cols()), real(scale),
                  input(a), stride_of(a), input(b), stride_of(b), real(1), out.data(),
                  stride_of(out));
}

void Lapack::add_square(MatrixRef out, double scale, const MatrixView& a, bool transpose) const {
  routines_.dsyrk(letter('L'), transposition(transpose), integer(out.rows()),
                  integer(transpose ? a.rows() : a.cols()), real(scale), input(a), stride_of(a),
                  real(1), out.data(), stride_of(out));
}

void Lapack::solve(const MatrixView& root, MatrixRef b, bool transpose, bool on_right) const {
  routines_.dtrsm(letter(on_right ? 'R' : 'L'), letter('L'), transposition(transpose), letter('N'),
                  integer(b.rows()), integer(b.cols()), real(1), input(root), stride_of(root),
                  b.data(), stride_of(b));
}

bool Lapack::cholesky(MatrixRef a) const {
  int failure = 0;
  routines_.dpotrf(letter('L'), integer(a.rows()), a.data(), stride_of(a), &failure);
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return failure == 0 && a.diagonal().allFinite();
}

void Lapack::invert_from_root(MatrixRef root) const {
  int failure = 0;  // only for a 0 on the diagonal, which no Cholesky factor has
  routines_.dpotri(letter('L'), integer(root.rows()), root.data(), stride_of(root), &failure);
}

bool Lapack::spectrum(Matrix& a, Vector& values) const {
  const Index n = a.rows();
  Vector work(1 + 70 * n + 2 * n * n);
  std::vector<int> integer_work(3 + 5 * n);
  values.resize(n);
  int failure = 0;
  routines_.dsyevd(letter('V'), letter('L'), integer(n), a.data(), integer(n), values.data(),
                   work.data(), integer(work.size()), integer_work.data(),
                   integer(length(integer_work)), &failure);
  return failure == 0;
}

}  // namespace kronmix::engine
