"""PULSE from its own repository, given by --model_dir. Their loader keeps the first --time_dim marks."""

from models.PULSE import Model as Theirs


class Model(Theirs):
    def forward(self, x, cycle_index, x_mark, y_mark):
        return super().forward(x, cycle_index, x_mark[..., : self.time_dim], y_mark[..., : self.time_dim])
