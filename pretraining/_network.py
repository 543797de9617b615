"""The network in torch, and its loss. skts runs the same layers in numpy."""

import torch
from torch import nn
from torch.nn.functional import silu, softplus

from pretraining._examples import Examples
from skts.models.window._pretrained_layers import GAIN, GAPS, LOG_SPREADS, N_OUTPUTS, NEAR_ZERO
from skts.models.window._quantiles import LEVELS

_CONTEXT_WIDTH = 256
_STEP_WIDTH = 128
_LARGEST_DEMAND = 50


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Linear(width, width)
        self.second = nn.Linear(width, width)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return values + self.second(silu(self.first(silu(values))))


class Network(nn.Module):
    def __init__(self, examples: Examples) -> None:
        super().__init__()
        self.context = nn.Linear(examples.context.shape[-1], _CONTEXT_WIDTH)
        self.lower = Block(_CONTEXT_WIDTH)
        self.upper = Block(_CONTEXT_WIDTH)
        self.summary = nn.Linear(_CONTEXT_WIDTH, _STEP_WIDTH)
        self.query = nn.Linear(examples.query.shape[-1], _STEP_WIDTH)
        self.step = Block(_STEP_WIDTH)
        self.output = nn.Linear(_STEP_WIDTH, N_OUTPUTS + examples.terms.shape[-1])
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, examples: Examples) -> tuple[torch.Tensor, torch.Tensor]:
        """The quantiles, and the log of the mean's height above zero."""
        with torch.autocast("cpu", torch.bfloat16):
            context = self.upper(self.lower(self.context(examples.context)))
            steps = self.summary(silu(context))[:, None] + self.query(examples.query)
            outputs = self.output(silu(self.step(steps)))
        sizes = [1, 1, 1, len(GAPS), examples.terms.shape[-1]]
        log_mean, log_spread, shift, gaps, weights = outputs.float().split(sizes, dim=-1)
        spread = log_spread.clamp(*LOG_SPREADS).exp()
        median = GAIN * ((weights * examples.terms).sum(-1, keepdim=True) + spread * shift)
        below, above = (softplus(gaps) * spread * torch.tensor(GAPS)).chunk(2, dim=-1)
        quantiles = [median - below.cumsum(-1).flip(-1), median, median + above.cumsum(-1)]
        return torch.cat(quantiles, dim=-1), log_mean[..., 0].clamp(*LOG_SPREADS)


def loss(quantiles: torch.Tensor, log_mean: torch.Tensor, examples: Examples) -> torch.Tensor:
    """The pinball loss of the quantiles, plus Poisson's deviance of the mean near zero."""
    is_known = ~examples.actual.isnan()
    actual = examples.actual.nan_to_num()
    zero = examples.zero[:, None]
    # A quantile below zero is cut off in use, so going there costs little.
    shortfall = (zero[..., None] - quantiles).relu()
    cut = quantiles + 0.9 * shortfall
    # A rising map keeps quantiles in place. This one gives all examples a like say, outliers too.
    fixed = quantiles.detach()
    median = fixed[..., [LEVELS.index(0.5)]]
    width = fixed[..., [LEVELS.index(0.9)]] - fixed[..., [LEVELS.index(0.1)]]
    scale = 1.5 * width + 0.3 * examples.terms.abs().mean(-1, keepdim=True) + 0.45
    errors = ((actual[..., None] - median) / scale).asinh() - ((cut - median) / scale).asinh()
    pinball = 3 * (errors * (torch.tensor(LEVELS) - (errors < 0).float())).mean(-1)

    demand = (actual - zero).clamp(0, _LARGEST_DEMAND)
    deviance = (log_mean.exp() - demand * log_mean) / (1 + log_mean.detach().exp())
    total = pinball + 0.1 * deviance * (zero > -NEAR_ZERO)
    return total[is_known].mean()
