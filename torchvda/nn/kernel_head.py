"""What the two kernel heads share: they choose a basis, and then fit a linear head on it."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from torchvda.core.checks import whole_number
from torchvda.core.design.interface import Design, row_slices
from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.core.notes import advice
from torchvda.core.precision import full_precision, like
from torchvda.nn.base import VDAModule
from torchvda.nn.digits import to_digits
from torchvda.nn.drift import trains_backbone, without_drift
from torchvda.nn.guards import can_read
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.nn.upgrade import upgrade_index, upgrade_readout
from torchvda.optim.problem import Resolved
from torchvda.optim.solution import Fits

#: Weights that miss their seal by this share are a mean of different fits.
_BLENDED = 0.02
#: A fit holds its kernel matrix about this many times over. Below these bytes, it does not ask.
_KERNEL_COPIES, _SMALL_BYTES = 2.5, 10**8


class KernelHead(VDAModule):
    """A head that is linear in the kernel between a row and some centres.

    A subclass says which features the kernel reads, what the kernel is, and how a fit chooses the
    centres. The keyword arguments are those of the ``SparseVDA`` on the kernel's columns.
    """

    #: The buffers that a model file holds, under these names after ``kernel_``.
    _STORED: ClassVar[tuple[str, ...]]
    #: The name of the indices that ``digits`` holds.
    _INDEX: ClassVar[str]
    #: The setting that limits the number of centres.
    _LIMIT: ClassVar[str]
    takes_shards = False
    digits: Tensor
    seal: Tensor
    mean: Tensor
    scale: Tensor
    centers: Tensor
    width: Tensor

    def __init__(
        self, in_features: int, num_classes: int, feature_scale: str, **settings: Any
    ) -> None:
        super().__init__()
        self.in_features = whole_number("in_features", in_features, 1)
        self.linear = linear = SparseVDA(1, num_classes, **settings)
        self.num_classes, self.readout = linear.num_classes, linear.readout
        self.epsilon, self.ridge = linear.epsilon, linear.ridge
        vertices = linear.vertices
        self.register_buffer("mean", vertices.new_zeros(self.in_features))
        self.register_buffer("scale", vertices.new_ones(self.in_features))
        self.register_buffer("width", vertices.new_ones(()))
        self.register_buffer("centers", vertices.new_zeros(0, 0))
        self.register_buffer("digits", like(to_digits(vertices.new_zeros(0)), vertices))
        self.register_buffer("seal", _seal_of(linear.coef, linear.readout_weight))
        if feature_scale == "log_ratio":
            raise InputError("ratios need a linear model; for this one use the scale log")
        self.use_scale(feature_scale)

    @property
    def vertices(self) -> Tensor:  # type: ignore[override]
        """The classes' vertices, shape ``(c, q)``."""
        return self.linear.vertices

    @property
    def _inputs(self) -> Tensor | None:
        """The indices of the features that the kernel reads, unless it reads all."""
        return None

    @property
    def inputs(self) -> Tensor:
        """The indices of the features that the kernel reads."""
        return self._read(torch.arange(self.in_features, device=self.mean.device))

    @abstractmethod
    def _kernel(self, standard: Tensor) -> Tensor:
        """Return the kernel between rows of the standardized inputs and the centres."""

    @abstractmethod
    def _far(self, standard: Tensor) -> Tensor:
        """Return which of these rows lie where the fit had none."""

    @property
    def is_fitted(self) -> bool:
        """Whether the head holds a model."""
        return self.linear.is_fitted

    def _refuse_blend(self, X: Tensor, readout: str) -> None:
        """Refuse to predict with a mean of fits, whose weights belong to different centres."""
        if not can_read(X) or trains_backbone(self, X):
            return
        q = self.vertices.shape[1]
        used = slice(0, q) if readout == "vertex" else slice(q, None)
        now = _seal_of(self.linear.coef, self.linear.readout_weight)[:, used].float()
        if torch.dist(now, self.seal[:, used].float()) > _BLENDED * now.norm() and self.is_fitted:
            raise InputError(
                f"this {type(self).__name__} is an average of different fits, which is no model; "
                "fit it on the averaged network, as with fit_loader"
            )

    def _embed(self, X: Tensor) -> Tensor:
        self._refuse_blend(X, "vertex")
        with full_precision(X):
            return self.linear._embed(self._columns(self._scaled(self._read(X), self._inputs)))

    def _scores(self, X: Tensor, readout: str) -> Tensor:
        return self._input_scores(self._scaled(self._read(X), self._inputs), readout)

    def _design_scores(self, design: Design, readout: str) -> Tensor:
        index = None if self._inputs is None else self._inputs[None]
        blocks = row_slices(design.n_rows, max(self.centers.shape), design.device, least=64)
        return torch.cat([self._input_scores(design.read(b, index)[0].T, readout) for b in blocks])

    def _input_scores(self, inputs: Tensor, readout: str) -> Tensor:
        self._refuse_blend(inputs, readout)
        with full_precision(inputs):
            return self.linear._scores(self._columns(inputs), readout)

    def _read(self, X: Tensor) -> Tensor:
        """Return the kernel's inputs, out of all features ``(..., p)``."""
        self.check_width(X.shape[-1])
        return X if self._inputs is None else X.index_select(-1, self._inputs)

    def _columns(self, inputs: Tensor) -> Tensor:
        """Return the kernel between raw inputs and the centres. A scale of zero mutes its input."""
        mean, scale = self._read(self.mean), self._read(self.scale)
        standard = torch.where(scale > 0, (inputs - mean) / torch.where(scale > 0, scale, 1), 0)
        standard = standard.to(self.centers.dtype)
        if trains_backbone(self, inputs):
            standard = without_drift(standard, self._far(standard.detach()))
        return self._kernel(standard)

    def check_rows(self, design: Design, labels: Tensor) -> None:
        """Also refuse sharded rows: the centres are drawn from all of them."""
        if design.sharded:
            raise InputError(
                f"a {type(self).__name__} cannot be fitted on sharded rows; use one process"
            )
        super().check_rows(design, labels)
        self.check_memory(design.n_rows)

    @abstractmethod
    def _most_centers(self, n_rows: int) -> int:
        """Return the limit on the kernel matrix's columns in a fit on this many rows."""

    def check_memory(self, n_rows: int) -> None:
        """Refuse a kernel matrix that is too large for the host. A GPU refuses by itself."""
        numbers = _KERNEL_COPIES * n_rows * min(n_rows, self._most_centers(n_rows))
        if self.mean.is_cpu and (size := numbers * self.mean.element_size()) > _SMALL_BYTES:
            remedy = f"lower {advice(**{self._LIMIT: ...})}"
            require_memory(f"a kernel model of {n_rows:,} rows", size, remedy)

    def _kernel_tensors(self) -> dict[str, Tensor]:
        """Return a model file's tensors: the basis on its inputs, and the linear head."""
        own = {name: getattr(self, name) for name in self._STORED}
        own |= {"mean": self._read(self.mean), "scale": self._read(self.scale)}
        prefixed = {f"kernel_{name}": tensor for name, tensor in own.items()}
        return self.linear.to_file()[1] | prefixed | {"used": self.inputs}

    @classmethod
    def _from_tensors(
        cls,
        settings: dict[str, Any],
        tensors: dict[str, Tensor],
        derived: dict[str, Tensor],
        **arguments: Any,
    ) -> Self:
        """Undo :meth:`_kernel_tensors`, given the other buffers and the constructor's arguments."""
        own = {name: tensors[f"kernel_{name}"] for name in cls._STORED} | derived
        rest = {name: tensor for name, tensor in tensors.items() if not name.startswith("kernel_")}
        linear = SparseVDA.from_file(settings, rest)
        arguments |= {"readout": linear.readout, "device": "cpu", "dtype": torch.float64}
        # The constructor refuses no features at all, which is what k=0 can leave.
        p = len(own["mean"])
        head = cls(max(p, 1), linear.num_classes, **arguments)
        head.in_features, head.mean, head.scale = p, head.mean[:p], head.scale[:p]
        head.load_state_dict(own | linear.state_dict(prefix="linear."))
        return head

    def _resize(self, centers: int, inputs: int) -> None:
        """Give the buffers the shapes of another basis. Subclasses add their own."""
        self.centers = self.centers.new_zeros(centers, inputs)
        self.seal = self.seal.new_zeros(centers, self.seal.shape[1])
        self.linear._resize(centers)

    def _take_weights(self, resolved: Resolved, fits: Fits, readout: Tensor | None) -> None:
        """Put a solution on the basis into the linear head, and seal it."""
        self.linear.take_solution(resolved, None, fits, readout)
        self.seal.copy_(_seal_of(self.linear.coef, self.linear.readout_weight))

    def _take_basis(self, buffers: dict[str, Tensor]) -> None:
        """Copy a basis into the buffers of these names."""
        self._make_room(buffers["centers"])
        upgrade_index(buffers, "", self._INDEX)
        for name, values in buffers.items():
            getattr(self, name).copy_(like(values, getattr(self, name)))

    def _make_room(self, centers: Tensor) -> None:
        # Buffers made in inference mode could not take part in a later backward pass.
        with torch.inference_mode(False):
            self._resize(*centers.shape)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        if prefix + "centers" in state_dict:
            self._make_room(state_dict[prefix + "centers"])
            state_dict[prefix + "_extra_state"] = self.get_extra_state()
        upgrade_index(state_dict, prefix, self._INDEX)
        upgrade_readout(state_dict, prefix + "linear.")
        weights = [state_dict.get(f"{prefix}linear.{name}") for name in ("coef", "readout_weight")]
        if all(weight is not None for weight in weights):
            state_dict.setdefault(prefix + "seal", _seal_of(*weights))
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)

    def get_extra_state(self) -> Tensor:
        """Return the basis's shape, for loaders that set one tensor after another."""
        return torch.tensor(self.centers.shape, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Make room for a basis of that shape."""
        shape = tuple(int(length) for length in state.tolist())
        if shape != self.centers.shape:
            self._make_room(torch.empty(shape, device="meta"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a head of any release."""
        super().__setstate__(state)
        self._buffers.pop("vertices", None)
        upgrade_index(self._buffers, "", self._INDEX)
        if "seal" not in self._buffers:
            self._buffers["seal"] = _seal_of(self.linear.coef, self.linear.readout_weight)


def _seal_of(coef: Tensor, readout_weight: Tensor) -> Tensor:
    """Return the weights' magnitudes, whose mean over fits is not that of the mean weights."""
    return torch.cat([coef.detach(), readout_weight.T], 1).abs()
