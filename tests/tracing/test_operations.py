"""Each line is traced, and compared with NumPy itself and with its differences.

`x` has 24 entries between 0.1 and 0.9, and `s` is `x - 0.5`. `a` and `b` are its halves, `M` is it
as 4 by 6, `Q` is a well-conditioned 4 by 4 matrix of it, `z` is complex, and `u` and `v` are scalars.
"""

# ruff: noqa: E501
import cmath
import copy
import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import fft, integrate, interpolate, linalg, ndimage, optimize, signal, special, stats
from scipy.sparse.linalg import spsolve
from scipy.spatial import distance
from support.tracing import assert_derivatives

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0.1, 0.9, 24)
C, c, index = RANDOM.normal(size=(6, 6)), RANDOM.normal(size=24), RANDOM.integers(0, 12, 24)
S = sp.csr_array(RANDOM.normal(size=(24, 24)) * (RANDOM.random((24, 24)) < 0.2) + 3 * np.eye(24))
t = np.linspace(0, 1, 6)
NAMES = {"np": np, "sp": sp, "math": math, "cmath": cmath, "copy": copy, "spsolve": spsolve}
NAMES |= {m.__name__.rpartition(".")[2]: m for m in (fft, integrate, interpolate, linalg, ndimage)}
NAMES |= {m.__name__.rpartition(".")[2]: m for m in (optimize, signal, special, stats, distance)}
NAMES |= {"C": C, "c": c, "index": index, "S": S, "t": t, "sin": math.sin, "zeros": np.zeros}

UNARY = """sqrt cbrt square exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh
cosh tanh arcsinh arctanh reciprocal negative positive deg2rad rad2deg conj real imag sinc"""
SIGNED = "abs fabs sign floor ceil rint trunc cbrt nan_to_num"
BINARY = """add subtract multiply divide power float_power maximum minimum fmax fmin hypot arctan2
logaddexp logaddexp2 copysign fmod mod floor_divide heaviside"""
SPECIAL = """expit logit log_expit erf erfc erfcx ndtr log_ndtr gamma gammaln digamma rgamma entr exprel
exp10 cosm1 softmax log_softmax logsumexp log1p expm1"""
SPECIAL_BINARY = "xlogy xlog1py rel_entr kl_div huber pseudo_huber beta betaln boxcox boxcox1p"
MATH = (
    "sqrt exp expm1 log log2 log10 log1p sin cos tan asin acos atan sinh tanh fabs erf gamma lgamma"
)
REDUCTIONS = "sum prod mean std var max min ptp median nansum nanmean nanmax nanstd average"
COMPLEX = "exp log sqrt sin cos tanh square conj negative reciprocal sum mean cumsum diff fft.fft"

LINES = [
    *(f"np.{name}(x), np.{name}(x[:3]), np.{name}(u)" for name in UNARY.split()),
    *(f"np.{name}(5 * s), np.{name}(5 * s[0])" for name in SIGNED.split()),
    *(
        f"np.{name}(x, x[::-1]), np.{name}(x, 0.37), np.{name}(0.37, a), np.{name}(u, v)"
        for name in BINARY.split()
    ),
    *(f"special.{name}(x)" for name in SPECIAL.split()),
    *(f"special.{name}(a, b), special.{name}(0.3, b)" for name in SPECIAL_BINARY.split()),
    *(f"math.{name}(u)" for name in MATH.split()),
    *(
        f"np.{name}(M), np.{name}(M, axis=0), np.{name}(M, axis=-1, keepdims=True)"
        for name in REDUCTIONS.split()
    ),
    *(f"np.{name}(z).real, np.{name}(z).imag" for name in COMPLEX.split()),
]
LINES += """
x + c, c - x, 2 * x, x / c, c / x, -x, +x, abs(s), x ** 2, x ** 0.5, x ** -1, 2 ** x, x ** x, x % 0.3
x[:, None] ** np.arange(4), x ** 0, x // 0.3, divmod(x, 0.3)[1], np.arccosh(1 + x), x * x, x - x
u + v, u - 1, 1 - u, u * v, u / v, 2 / u, u / 2, u ** 3, u ** v, 2 ** u, -u, abs(-u), u ** 1, c[0] * u
u * c, c - u, u / x, x ** u, [1, 2] * x[:2], x[:2] + (1, 2), np.float32(2) * x, x + np.arange(24)
M[1], M[:, 2], M[1:, ::-2], M[-1, -1], M[..., None], M[[0, 2], [1, 3]], M[np.ix_([0, 1], [2, 3])]
x[index], x[c > 0], x[x > 0.5], x[np.where(s > 0)], x[np.nonzero(s > 0)[0]], c[x > 0.5] * u, x.flat[3]
x[np.argmax(x)], x[x.argmin()], x[np.argsort(x)[:3]], np.sort(M, axis=0), sorted(a), x[int(10 * u)]
c[(10 * x).astype(int)] * x, t[np.searchsorted(t, x)] * x, np.digitize(x, t) * x, round(10 * u) * v
M.T, M.ravel("F"), M.flatten(), x.reshape(2, -1, order="F"), M.transpose(1, 0), M.swapaxes(0, 1)
np.roll(M, 1, axis=1), np.flip(M), np.rot90(M), np.tile(a, 2), np.repeat(a, 2), np.delete(x, [1, 5])
np.concatenate([a, [1.0], b]), np.hstack([u, a, 0]), np.vstack([a, c[:12]]), np.stack([a, b], axis=1)
np.column_stack([a, b]), np.append(a, u), np.append(0, a), np.insert(a, 0, 1.0), np.insert(c, 2, u)
np.r_[0, a, u, 1:3], np.c_[a, np.ones(12)], np.block([[Q, Q], [np.eye(4), Q]]), np.dstack([a, b])
*np.split(x, [3, 8]), *np.array_split(x, 5), *np.hsplit(M, 2), *np.meshgrid(a, t), np.atleast_2d(a)
np.pad(M, 1), np.pad(a, (1, 2), "edge"), np.pad(a, 2, mode="wrap"), np.pad(a, 1, constant_values=u)
np.diag(a), np.diag(Q), np.tril(Q), np.triu(Q, 1), np.trace(Q), Q.diagonal(), np.take(x, index), x.take([1])
np.broadcast_to(a, (2, 12)), np.expand_dims(a, 0).squeeze(), np.lib.stride_tricks.sliding_window_view(a, 3)
np.array([u, 1.0, v]), np.array([[u, 0], [1, v]]) @ x[:2], np.array([a, b]), np.asarray(x, dtype=float)
np.array(x, ndmin=2), np.asarray(u), np.float64(u), float(u) * 2, x[:1].item(), x.tolist(), list(x), x.copy()
np.full(3, u), np.full_like(c, u), np.ones_like(x) * x, np.zeros(24) + x, np.fromiter((e * e for e in a), float)
np.sum([u, v]), np.sum([a, b], axis=0), np.mean([u, 1.0]), np.max([u, v]), np.sin([u, v]), np.dot([u, v], [1, 2])
np.exp([u, v]), np.linalg.norm([u, v]), np.square([u, v]), np.abs([u - 1, 2.0]), np.maximum([u, v], 0.5)
np.concatenate([[u], [v, 1.0]]), np.hstack([[u, v], [0.0]]), np.vstack([[u, v], [0, 1]]), np.cross([u, v, 1], [1, 2, u])
copy.copy(x), copy.deepcopy(x), x.astype(float), x.astype(np.float64), x.view(), np.copy(x), np.real(x)
sum(x), sum(M), sum(e * e for e in x), max(x), min(u, v, 0.5), max(0, u), max(e for e in a), math.fsum(x)
math.prod(a), math.hypot(u, v), math.atan2(u, v), math.pow(u, v), math.log(u, 3), math.dist(a, b), sin(u), pow(u, 2)
u if u > v else v, u * (u > v), (u > 0.2 and v > 0.2) * u, any(x > 0.5) * u, math.floor(9 * u) * v, math.isnan(u) + u
np.where(s > 0, x ** 2, -x), np.where(c > 0, x, 0), np.where(s > 0, np.log(abs(s)), 1), np.where(u > v, u, v)
np.clip(x, 0.3, 0.6), x.clip(min=0.4), np.clip(0.5, a, None), np.select([x < 0.3, x < 0.6], [x, x * x], 2)
np.piecewise(x, [x < 0.5], [np.sin, lambda y: y ** 2]), (x > 0.5) * x, ((x > 0.3) & ~(x > 0.6)) * x, (s > 0).sum() * u
np.any(x > 2) + u, np.all(M > 0.2, axis=0) * t * u, np.count_nonzero(s > 0) * u, np.isfinite(x).all() * u, (s > 0).astype(float) * x
np.isclose(u, v) + u, np.allclose(a, b) + u, np.isnan(x).any() + u, np.round(x, 1) * x, np.isscalar(u) * u, isinstance(x, np.ndarray) * u
np.cumsum(x), M.cumsum(axis=0), np.cumprod(a), np.maximum.accumulate(x), np.add.reduce(M), np.add.reduceat(x, [0, 5, 9])
np.subtract.outer(a, t), np.logaddexp.reduce(x), np.bincount(index, x), np.bincount(index, weights=x, minlength=15)
np.average(x, weights=abs(c)), np.average(c, weights=x), np.percentile(x, 30), np.quantile(M, [0.2, 0.7], axis=1), x.std(ddof=1)
np.diff(x), np.diff(M, 2, axis=0), np.diff(a, prepend=0), np.ediff1d(x), np.gradient(x), *np.gradient(M, 0.1), np.gradient(M[0], t ** 2)
(getattr(np, "trapezoid", None) or np.trapz)(M, t), np.cov(M), np.corrcoef(a, b), np.unwrap(x)
M @ C, C @ M.T, M @ t, t @ M.T, x @ c, x @ x, M @ M.T, Q @ x[:4], C[:2, :3] @ x[:3], np.dot(M, C), c.dot(x), x.dot(c)
np.diag(x[:6]) @ C, C @ np.diag(x[:6]) @ C.T, np.diag(x[:4]) @ Q, x.reshape(2, 3, 4) @ Q, x.reshape(6, 2, 2) @ x.reshape(6, 2, 2)
C.reshape(6, 3, 2) @ x[:12].reshape(6, 2, 1), np.outer(a, b), np.inner(M, C), np.vdot(a, b), np.kron(Q, C[:2, :3]), np.tensordot(M, M)
np.einsum("ij,ij->i", M, M), np.einsum("ij,jk", M, C), np.einsum("i,ij,j", x[:6], C, x[:6]), np.einsum("ii", Q), np.einsum("...j,j", M, t)
np.einsum("bij,bj->bi", x.reshape(6, 2, 2), a.reshape(6, 2)), np.einsum("ij->ji", M), np.einsum("i,j->ij", a, t), np.einsum("ij->", M)
np.cross(x.reshape(8, 3), c[:3]), np.linalg.multi_dot([M, C, t]), np.linalg.matrix_power(Q, 3), np.vander(a, 3), np.linspace(u, v, 5)
np.convolve(x, t), np.convolve(x, t, "same"), np.convolve(a, x, "valid"), np.convolve(c, x[:5], "same"), np.correlate(x, t, "full"), np.correlate(t, x, "same")
np.linalg.norm(x), np.linalg.norm(M, axis=1), np.linalg.norm(s, 1), np.linalg.norm(s, np.inf), np.linalg.norm(x, 3), np.linalg.norm(M, "fro"), np.linalg.norm(M, 1)
np.linalg.solve(Q, x[:4]), np.linalg.solve(C, M.T), np.linalg.solve(Q[::-1], c[:4]), np.linalg.inv(Q), np.linalg.solve(x.reshape(6, 2, 2) + np.eye(2), a.reshape(6, 2, 1))
np.linalg.det(Q), np.linalg.det(Q[:3, :3]), np.linalg.det(Q[:2, :2]), np.linalg.slogdet(Q[::-1])[1], np.linalg.cholesky(Q @ Q.T)
np.linalg.pinv(M), np.linalg.lstsq(C[:, :3], x[:6], rcond=None)[0], np.polyfit(t, x[:6], 2), np.apply_along_axis(np.cumsum, 0, M)
np.interp(x, t, C[0]), np.interp(3 * s, t, C[0], -1, 2), np.interp(c, t, x[:6]), np.interp(x, t, x[:6]), np.interp(u, t, C[0]), np.interp(9 * x, t[:-1], C[0, 1:], period=1)
np.polyval([1, 2, 3], x), np.polyval(x[:3], t), np.poly1d([1, 2, 3])(x), np.polynomial.Polynomial([1, 2, 3])(x), np.polynomial.polynomial.polyval(x, [1, 2, 3])
np.polynomial.chebyshev.chebval(t, x[:5]), np.polynomial.legendre.legval(x, [1, 2, 3]), np.vectorize(lambda e: e * e if e > 0.5 else e)(x)
abs(z), np.angle(z), (z * z.conj()).real, (z / z[::-1]).imag, (z ** 3).real, (z ** 0.5).imag, abs(z) ** 2, (a * np.exp(1j * b)).imag, (1 / z).real
((C + 1j * C.T) @ z[:6]).imag, (z @ z).real, np.vdot(z, z).real, (S[:12, :12] * 1j @ z).real, np.concatenate([z, [1j]]).imag, z[index].real, np.linalg.norm(z)
complex(u, v).imag, cmath.exp(1j * u).real, abs(u + 1j * v), cmath.phase(z[0]), np.array([z[0], 1]).imag, np.linalg.solve(Q + 1j, z[:4]).real, np.where(a > 0.5, z, 1).imag
np.fft.irfft(np.fft.rfft(x) * c[:13]), np.fft.ifft(z).imag, abs(np.fft.fft2(M)), abs(fft.fft(x))
S @ x, x @ S, S.T @ x, S.dot(x), S[:, :4] @ M, M @ S[:6], sp.csr_matrix(S) * x, x * sp.csc_matrix(S), sp.coo_array(S) @ x, sp.eye(24) @ x, (u * S) @ x, (S * u) @ c
sp.diags(x) @ c, S.T @ sp.diags(x) @ S @ x, (S + sp.diags_array(x)) @ x, sp.diags([x[1:], -x], [1, 0]) @ x, S.multiply(x) @ x, spsolve(sp.csc_array(S), x)
sp.csr_matrix((x, (index, index[::-1])), shape=(12, 12)) @ a, sp.coo_array((x, (index, index[::-1]))).toarray(), sp.csr_array((x, (index, np.arange(24))))[:5, 2:] @ x[2:]
spsolve((sp.diags(x[:6] + 3) + S[:6, :6]).tocsc(), t), sp.csr_array((x, (index, np.arange(24)))).sum(axis=1)
special.logsumexp(M, axis=1), special.softmax(M, axis=0), special.polygamma(1, x), special.log_ndtr(-60 * x), special.gamma(-x), special.xlogy(c > 0, x)
stats.norm.pdf(x), stats.norm.logpdf(c, u, v), stats.norm(0, 2).cdf(x), stats.norm.logcdf(s), stats.t.logpdf(c, 3 + u, scale=v), stats.expon.sf(s), stats.poisson.logpmf(index, x)
stats.gamma.logpdf(x, 2 + u), stats.lognorm.pdf(x, v), stats.logistic.cdf(x), stats.beta.logpdf(x, 2, 3), stats.weibull_min.logpdf(x, 1 + u)
linalg.norm(x), linalg.solve(Q, x[:4]), linalg.inv(Q), linalg.det(Q), linalg.expm(Q), linalg.cholesky(Q @ Q.T), linalg.solve_triangular(Q, x[:4], lower=True)
linalg.cho_solve(linalg.cho_factor(Q @ Q.T), x[:4]), linalg.lu_solve(linalg.lu_factor(C), x[:6]), linalg.toeplitz(a), linalg.block_diag(Q, M), linalg.circulant(a)
distance.pdist(M), distance.cdist(M, C, "sqeuclidean"), distance.squareform(distance.pdist(M)), distance.euclidean(a, b)
signal.convolve2d(M, C[:3, :2], "same"), signal.convolve2d(M, C[:3, :3], mode="same", boundary="symm"), signal.fftconvolve(x, t), signal.correlate(x, t, "valid"), signal.lfilter([1, 2], [2, 0.5], x)
ndimage.convolve(M, C[:3, :2]), ndimage.correlate(M, C[:2, :3], mode="constant"), ndimage.laplace(M), ndimage.gaussian_filter(M, 0.5), ndimage.uniform_filter1d(x, 4), ndimage.convolve1d(M, t[:3], axis=0)
integrate.trapezoid(x, dx=0.1), integrate.trapezoid(M, t), integrate.cumulative_trapezoid(x, initial=0), integrate.simpson(x[:23]), integrate.simpson(M, x=t)
optimize.rosen(x), integrate.quad(math.exp, 0, 1)[0] * u
interpolate.CubicSpline(t, C[0])(x), interpolate.CubicSpline(t, C)(a, 1), interpolate.PchipInterpolator(t, C[0])(u), interpolate.make_interp_spline(t, C[0])(x)
interpolate.interp1d(t, C[0])(x), interpolate.interp1d(t, C[0], "cubic")(x), interpolate.interp1d(t, C, fill_value="extrapolate")(3 * s), interpolate.interp1d(t, C[0], bounds_error=False, fill_value=(1, 2))(3 * s)
interpolate.UnivariateSpline(t, C[0], s=0)(x), interpolate.splev(x, interpolate.splrep(t, C[0])), interpolate.RectBivariateSpline(t, t, C).ev(a, b), interpolate.RectBivariateSpline(t, t, C)(u, v)
interpolate.RegularGridInterpolator((t, t), C)((a, b)), interpolate.RegularGridInterpolator((t, t), C, "cubic")(x.reshape(12, 2)), interpolate.RegularGridInterpolator((t, t), C)([u, v])
interpolate.CubicSpline(t, x[:6])(c), interpolate.interp1d(t, x[:6])(t ** 2), interpolate.CubicSpline(t, x[:6]).derivative()(t), interpolate.BSpline(np.arange(10.0), x[:6], 3)(3 + t)
np.exp([u, 1.0]), np.linalg.solve([[u, 1], [0, v]], [1, 2]), np.interp(0.3, [0, 1], [u, v]), np.outer([u, v], [1, 2]), np.array(list(map(float, x)))
np.matrix(C) @ x[:6], np.matrix(C) * x[:6].reshape(6, 1), x[:6] * np.matrix(C), np.matrix([[u, 1], [0, v]]) * np.matrix([[u], [v]])
special.ndtri(x), special.erfinv(s), special.ndtri(x ** 30), special.lambertw(50 * x).real, special.lambertw(-x / 3).real, special.binom(5, x)
special.j0(30 * x), special.j1(u), special.jv(3, x), special.i0(5 * x), special.iv(2, x), stats.norm.ppf(x)
x[:0].sum() + u, np.concatenate([x[:0], a]), x[:0] @ x[:0] + u, np.cumsum(x[:0]), np.zeros((0, 24)) @ x, np.maximum(x[:0], 0), np.diff(x[:1])
u.sum(), u.item(), u.flatten(), np.squeeze(x[:1]), u[None], u.clip(0, 1), round(u, 2) * u, u % 0.2, 1 % u, u ** -2, np.e ** u, x.dtype.type(2) * u
(u > 0.1) + (v > 0.1) + u, sum(x > 0.5) * u, (1 - (x > 0.5)) * x, int(u > v) + u, (0 < u < 1) * u, max(x, key=abs), (x > 0.5) @ x, x.compress(c > 0)
np.vectorize(math.exp)(x), special.expit(np.vectorize(max, otypes=[float])(x, 0.5)), np.require(x, float), [e for _, e in np.ndenumerate(M)]
np.logspace(u, v, 3), np.polyder(x[:4]), np.polymul(x[:3], x[3:6]), np.poly1d(x[:3])(t), np.unique(x), np.histogram(c, weights=x)[0], C.dot(x[:6]), C.T.dot(M.T)
signal.savgol_filter(x, 5, 2), signal.filtfilt([1, 1], [2], x), signal.correlate2d(M, C[:2, :2], "valid"), fft.dct(M, axis=0), signal.detrend(x)
np.random.default_rng(0).normal(size=24) * x, np.random.default_rng(0).random(3) * u
assert x.dtype == np.float64 and x.flags.c_contiguous and isinstance(u, float); x.astype(x.dtype)
w = np.array([]); w = np.append(w, u); w = np.concatenate((w, [v]), axis=None); w
w = np.diag(t + 1); w[np.ix_([0, 1], [0, 1])] += u * np.array([[1, -1], [-1, 1]]); np.linalg.solve(w, t)
w = np.divide(x, c, out=np.zeros_like(x), where=c > 0); w
w = c.astype(complex); w[:12] = z; w.real[20] = u; abs(w * w)
from math import cos; from numpy import ones; w = ones(2); w[0] = cos(u); w
w = np.zeros(24); w[1:] = x[:-1]; w[0] = u; w[::2] += a; w[index] *= 2; w[c > 0] = 1; w
w = np.empty((2, 12)); row = w[0]; row[:] = a; w[1] = row ** 2; row *= b; w.T[3] = u; w
w = x.copy(); w[w > 0.5] = 0.5; w[w < 0.3] *= 2; w[:2] = [u, 1]; w /= w.sum(); w
w = np.zeros_like(c); np.add.at(w, index, x); np.subtract.at(w, [0, 0], u); np.maximum.at(w, index, 2 * x); w
w = np.ones(24); np.multiply(x, x, out=w); np.sqrt(x, out=w, where=c > 0); np.cumsum(w, out=w); w
w = np.zeros((4, 4)); np.fill_diagonal(w, x[:4]); w[np.triu_indices(4, 1)] = x[:6]; w.flat[4] = u; np.put(w, [8], v); w
w = np.zeros(12, complex); w[:] = z; w[0] = 1j * u; w += a; np.add.at(w, index[:12], z); (w.real, w.imag)
x[0] = 0; x[1:] -= u; x.sort(); x.shape = 4, 6; x
w = zeros(2); w[0], w[1] = u, v; np.copyto(w, w * w); w.fill(w[1]); w
w = c.copy(); w[index] = x; w[1:] - w[:-1]
w = np.linspace(0, 1, 24); w[3] = u; w[4] += v; np.sin(w)
w = np.eye(4); w[0, 1:] = x[:3]; w[2][3] = u; w @ w
w = c.copy(); view = w[:12]; view += a; np.add.at(w, index, x); w * w
w = np.array([1.0, 0.0]); w += x[:2]; w[0] = w[1] * u; w
w = {"grid": C.copy()}; w["grid"][1:5] = M; np.diff(w["grid"], axis=0)
w = np.zeros((3, 3)); w[0, 0] = w[1, 1] = w[2, 2] = 2; np.linalg.eigvalsh(w) * u, linalg.eigh(w)[0] * v
cos = math.cos; w = np.empty(2, object); w[0], w[1] = cos(u), v; np.asarray(w * w, float)
""".strip().splitlines()


def function_of(line):
    *statements, results = line.split("; ")
    body = [
        "s, a, b, M, u, v = x - 0.5, x[:12], x[12:], x.reshape(4, 6), x[0], x[1]",
        "Q, z = x[:16].reshape(4, 4) + 2 * np.eye(4), a + 1j * b",
        *statements,
        f"return np.concatenate([np.ravel(each) for each in [{results}]])",
    ]
    names = NAMES | {"__name__": "model"}
    exec("def function(x):\n    " + "\n    ".join(body), names)
    return names["function"]


@pytest.mark.filterwarnings("ignore:the matrix subclass", "ignore:Setting the shape")
@pytest.mark.parametrize("line", LINES, ids=lambda line: line[:50])
def test_against_numpy_and_differences(line):
    assert_derivatives(function_of(line), X)


def test_the_tables_of_pandas():
    pd = pytest.importorskip("pandas")
    table, column = pd.DataFrame(C), pd.Series(t)

    def function(w):
        spreads = (table @ w).std(), (table * w).sum(axis=1).mean(), w @ table.cov() @ w
        return np.r_[*spreads, (table * w).sum(), (w - column).values, column.dot(w**2)]

    assert_derivatives(function, X[:6])
