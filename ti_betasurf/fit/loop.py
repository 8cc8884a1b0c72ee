import numpy as np, torch, os
from scipy.spatial import cKDTree
from ti_betasurf.fit.hull import find_frame
from ti_betasurf.fit.start import STARTS
from ti_betasurf.fit.targets import *
from ti_betasurf.fit.survey import survey
from ti_betasurf.fit.optimiser import *
from ti_betasurf.fit.density import *
from ti_betasurf.render.tree import build_tree
from ti_betasurf.scene.surfels import *

class Fitting:
    def __init__(self, scene, settings, backend):
        self.settings, self.backend = settings, backend
        self.frame, half_box = find_frame(scene.views)
        self.views = [self.frame.view(v) for v in scene.views]
        exposure = find_exposure(self.views)
        self.targets = [Target(v, backend, settings, exposure, half_box) for v in self.views]
        self.population = Population.of(to_matrix(STARTS[settings.start](self.views, half_box, settings)))
        self.adam = Adam(settings); self.step = 0
        self.rng = np.random.default_rng(settings.seed)
        self.rebuild()
        lit = lambda r, p: (p.sum(0) > 0)
        seen = survey(backend, self.targets, lambda r, p: p * lit(r, p), 3000)
        shade = survey(backend, self.targets, lambda r, p: r * lit(r, p), 3000)
        self.population.parameters[9:12] = (seen.sum(1) / shade.sum(1))[:, None]
        lum = (seen.sum() / shade.sum())
        if os.environ.get('CHROMA','1')=='1':
            eps = .02*shade.mean()
            a = (seen + eps*(seen.sum(1) / shade.sum(1))[:, None]) / (shade + eps)
            self.population.parameters[9:12] = a / a.mean(0) * lum
        self.rebuild()

    def rebuild(self):
        P = self.population.parameters.numpy()
        self.backend.set_tree(*build_tree(P[:3]))
        self.backend.set_parameters(P)
        s = self.settings
        if s.share or s.albedo_local:
            d, i = cKDTree(P[:3].T).query(P[:3].T, 9)
            self.nb = torch.from_numpy(i[:, 1:].T.copy())
            n = axes(self.population.parameters[3:7].T)[2]
            self.nw = ((n[self.nb] * n).sum(-1)).abs() ** 2 + 1e-3

    def advance(self):
        s, b = self.settings, self.backend
        if self.step % len(self.targets) == 0:
            self.order = self.rng.permutation(len(self.targets))
        t = self.targets[self.order[self.step % len(self.targets)]]
        f = self.step / s.iterations
        lat = t.lattice(s.first_rays * (s.last_rays / s.first_rays) ** f, self.rng.random(2))
        b.set_parameters(self.population.parameters.numpy())
        b.trace(t.shot(lat, 2 * self.step), t.lights)
        b.score(t.pixels, t.objective(lat))
        g = torch.from_numpy(b.adjoint(2 * self.step + 1))
        self.loss = b.loss()
        if s.share:
            for _ in range(s.share_rounds):
                g[:3] = (1 - s.share) * g[:3] + s.share * g[:3, self.nb].mean(1)
        move = self.adam.direction(self.population, g, self.step)
        self.adam.apply(self.population, move)
        self.step += 1
        if self.step % 10 == 0:
            self.priors()
        if self.step % s.densify_every == 0 and self.step < s.iterations:
            P = self.population.parameters
            P[3:7] /= P[3:7].norm(dim=0)
            if f < s.densify_until:
                self.control(f)
            self.rebuild()

    def priors(self):
        s = self.settings
        A = self.population.parameters[9:12]
        k = self.adam.decay(self.step)
        if s.albedo_local:
            B = A[:, self.nb]
            w = torch.exp(-((B - A[:, None]) ** 2).sum(0) / (s.albedo_width ** 2 * (A ** 2).sum(0) + 1e-6))
            A += k * s.albedo_local * (w * (B - A[:, None])).sum(1) / (1 + w.sum(0))
        if s.albedo_pull:
            B = A[:, torch.from_numpy(self.rng.integers(A.shape[1], size=64))]
            w = torch.exp(-torch.cdist(B.T, A.T) ** 2 / (s.albedo_width ** 2 * (A ** 2).sum(0) + 1e-6))
            A += k * s.albedo_pull * (B @ w - A * w.sum(0)) / (1 + w.sum(0))

    def control(self, f):
        s = self.settings
        self.backend.set_parameters(self.population.parameters.numpy())
        st = survey(self.backend, self.targets, lambda r, p: np.stack([np.ones_like(r[0]), np.abs(r - p).sum(0), r[0]]), int(s.first_rays * (s.last_rays / s.first_rays) ** f))
        P = self.population.parameters
        keep = (P[7:9].min(0)[0] > s.prune_scale)
        if s.prune_unseen:
            keep &= st[0] > float(os.environ.get('PRUNE',.03)) * st[0].mean()
        idx = keep.nonzero()[:, 0]
        self.population = self.population.select(idx); st = st[:, idx]
        want = s.start_surfels * (s.max_surfels / s.start_surfels) ** min(1, (f + s.densify_every / s.iterations) / s.densify_until)
        n = min(int(want) - len(idx), len(idx) // 3)
        if n > 0:
            self.population = split(self.population, (st[1]+float(os.environ.get('AREA',0))*st[0]).topk(n)[1])
