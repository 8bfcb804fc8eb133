"""A rival with no physics: an LSTM that corrects the interpolated acceleration at each node.

There is no truth to train on. So each sensor is held out in turn, and the network learns to predict its readings
from what the others interpolate to.
"""

import functools
from dataclasses import replace

import numpy as np
import torch
from pytorch_lightning import LightningModule

import piggo


def features_of(estimate):
    """[dofs, samples, u/v/a], each over its RMS; and the acceleration's RMS."""
    motion = np.stack([estimate.u.mean, estimate.v.mean, estimate.a.mean], -1)
    scale = np.sqrt(np.mean(motion**2, axis=(0, 1, 2)))
    return torch.tensor(motion / scale).flatten(1, 2).transpose(0, 1).float(), scale[2]


@functools.cache
def examples_in(structure, record):
    """Features [sensors, samples, 3] and targets [sensors, samples]."""
    features, targets = [], []
    for sensor in structure.sensors:
        others = tuple(channel for channel in structure.channels if channel.is_input or channel.node != sensor.node)
        seen, scale = features_of(piggo.interpolation(replace(structure, channels=others), record))
        features.append(seen[structure.dof(sensor)])
        targets.append(torch.tensor(record.values[sensor.name] / scale).float())
    return torch.stack(features), torch.stack(targets)


class LSTM(LightningModule):
    def __init__(self, width, optimizer):
        super().__init__()
        self.memory, self.readout = torch.nn.LSTM(3, width, batch_first=True), torch.nn.Linear(width, 1)
        self.save_hyperparameters(logger=False)  # the job supplies `optimizer`, from that group of the config

    def forward(self, features):
        features = features.to(self.device)
        return features[..., 2] + self.readout(self.memory(features)[0])[..., 0]

    def loss_on(self, batch):
        losses = []
        for record, first in zip(batch.records, batch.firsts):
            features, targets = examples_in(batch.structure, record)
            losses.append((self(features) - targets.to(self.device))[:, first:].square().mean())
        return torch.stack(losses).mean()

    def training_step(self, batch):
        self.log("train/loss", loss := self.loss_on(batch))
        return loss

    def validation_step(self, batch):
        self.log("val/loss", self.loss_on(batch), batch_size=1)

    def configure_optimizers(self):
        return self.hparams.optimizer(self.parameters())

    def estimate(self, structure, record):
        interpolated = piggo.interpolation(structure, record)
        features, scale = features_of(interpolated)
        corrected = scale * self(features).T.double().cpu().numpy().reshape(interpolated.a.mean.shape)
        return replace(interpolated, a=piggo.Gaussian(corrected))
