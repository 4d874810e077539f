//! The linear system `dy = (m - A y) dt + B dW` at one parameter point.
//!
//! Each part is assembled or factorised when it is first asked for.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatMut};
use rayon::prelude::*;

use super::Process;
use super::network::Block;
use super::noise::Noise;
use super::piece::{Piece, Shape};
use super::pool::Pooled;
use super::stack::Stack;
use crate::diagnostic::{Cause, Diagnostic, Rejection, quoted_list};
use crate::linalg::{Lu, dot};

type Lazy<T> = OnceLock<Result<T, Rejection>>;

pub(crate) struct System {
    pub process: Arc<Process>,
    pub point: Vec<f64>,
    operators: Vec<Lazy<Vec<f64>>>,
    links: Lazy<Vec<Link>>,
    noises: Vec<Lazy<Vec<Noise>>>,
    factors: Vec<Lazy<Pooled<Lu>>>,
}

/// A block of `V A` between two species. It is diagonal, and negative where `from` feeds `to`.
pub(crate) struct Link {
    pub from: usize,
    pub to: usize,
    pub values: Vec<f64>,
}

fn lazy<T>(cell: &Lazy<T>, make: impl FnOnce() -> Result<T, Rejection>) -> Result<&T, Rejection> {
    cell.get_or_init(make).as_ref().map_err(Rejection::clone)
}

fn unset<T>(count: usize) -> Vec<Lazy<T>> {
    (0..count).map(|_| OnceLock::new()).collect()
}

impl System {
    pub fn new(process: Arc<Process>, point: &[f64]) -> Self {
        let (species, blocks) = (process.species_count(), process.network.blocks.len());
        let (operators, noises, factors) = (unset(species), unset(species), unset(blocks));
        Self { process, point: point.to_vec(), operators, links: OnceLock::new(), noises, factors }
    }

    /// The system with a further loss at `rate` in every species.
    pub fn with_loss(&self, rate: f64) -> Result<Self, Rejection> {
        let (process, mut system) = (&self.process, Self::new(self.process.clone(), &self.point));
        for (species, operator) in system.operators.iter_mut().enumerate() {
            let mut values = self.operator(species)?.to_vec();
            process.stencil.add_diagonal(&mut values, rate, &process.dynamics.domain.volumes);
            *operator = OnceLock::from(Ok(values));
        }
        Ok(system)
    }

    /// A species' own block of `V A`, on the stencil.
    pub fn operator(&self, species: usize) -> Result<&[f64], Rejection> {
        let assemble = || {
            let stencil = &self.process.stencil;
            let mut sum = vec![0.0; stencil.pattern.nonzeros()];
            let own = |piece: &Piece| (piece.origin, piece.target) == (species, species) && !piece.shape.is_forcing();
            self.for_each_piece(own, |piece, coefficient, values| {
                if piece.shape.is_transport() {
                    add_multiple(&mut sum, coefficient, values);
                } else {
                    stencil.add_diagonal(&mut sum, coefficient, values);
                }
            })?;
            Ok(sum)
        };
        lazy(&self.operators[species], assemble).map(Vec::as_slice)
    }

    /// The blocks of `V A` between species.
    pub fn links(&self) -> Result<&[Link], Rejection> {
        let link = |(from, to)| {
            let mut values = vec![0.0; self.process.cell_count()];
            let between = |piece: &Piece| (piece.origin, piece.target) == (from, to);
            self.for_each_piece(between, |_, coefficient, shape| add_multiple(&mut values, coefficient, shape))?;
            Ok(Link { from, to, values })
        };
        lazy(&self.links, || self.process.linked().into_iter().map(link).collect()).map(Vec::as_slice)
    }

    /// `A` on `species`, one after another, as a dense matrix.
    pub fn dense_operator(&self, species: &[usize]) -> Result<Mat<f64>, Rejection> {
        let (pattern, cells) = (&self.process.stencil.pattern, self.process.cell_count());
        let volumes = &self.process.dynamics.domain.volumes;
        let first =
            |wanted: usize| species.iter().position(|&member| member == wanted).map(|position| position * cells);
        let mut matrix = Mat::zeros(species.len() * cells, species.len() * cells);
        for (position, &member) in species.iter().enumerate() {
            let (operator, first) = (self.operator(member)?, position * cells);
            for cell in 0..cells {
                for entry in pattern.column(cell) {
                    let row = pattern.rows()[entry] as usize;
                    matrix[(first + row, first + cell)] = operator[entry] / volumes[row];
                }
            }
        }
        for link in self.links()? {
            if let (Some(row), Some(column)) = (first(link.to), first(link.from)) {
                (0..cells).for_each(|cell| matrix[(row + cell, column + cell)] = link.values[cell] / volumes[cell]);
            }
        }
        Ok(matrix)
    }

    /// The independent noises of a species. A white one comes first.
    pub fn noises(&self, species: usize) -> Result<&[Noise], Rejection> {
        lazy(&self.noises[species], || Noise::of(&self.process, species, &self.point)).map(Vec::as_slice)
    }

    /// The sources `m` and the initial state.
    pub fn forcing(&self) -> Result<(Stack, Stack), Rejection> {
        let (mut sources, mut initial) = (self.process.zeros(1), self.process.zeros(1));
        self.for_each_piece(
            |piece| piece.shape.is_forcing(),
            |piece, coefficient, values| {
                let stack = if matches!(piece.shape, Shape::Source(_)) { &mut sources } else { &mut initial };
                add_multiple(stack.part_mut(piece.target), coefficient, values);
            },
        )?;
        Ok((sources, initial))
    }

    fn for_each_piece(
        &self,
        wanted: impl Fn(&Piece) -> bool,
        mut visit: impl FnMut(&Piece, f64, &[f64]),
    ) -> Result<(), Rejection> {
        for piece in self.process.pieces.iter().filter(|piece| wanted(piece)) {
            let coefficient = piece.coefficient_at(&self.point)?;
            if coefficient != 0.0 {
                visit(piece, coefficient, &piece.values(&self.process, &self.point)?);
            }
        }
        Ok(())
    }

    /// Whether the pivots of an LU factorisation settle the stability of every block.
    ///
    /// They do unless a cycle holds a negative coupling, and even then if the operator's symmetric part is definite,
    /// as it stands or in units of the species that balance their couplings.
    pub fn pivots_decide_stability(&self) -> Result<bool, Rejection> {
        for block in self.process.network.blocks.iter().filter(|block| block.is_cycle()) {
            let links: Vec<&Link> = self.links_within(block)?.collect();
            if links.iter().any(|link| link.values.iter().any(|&value| value > 0.0)) {
                let ((pattern, factoriser), operator) =
                    (block.structure(&self.process.stencil), self.joint_operator(block)?);
                let is_definite = |weights: Vec<f64>| {
                    let weigh = |(value, &row): (&f64, &u32)| value * weights[row as usize / self.process.cell_count()];
                    let weighted = Vec::from_iter(operator.iter().zip(pattern.rows()).map(weigh));
                    factoriser.cholesky(&super::plus_transpose(pattern, &weighted)).is_ok()
                };
                let strengths = links.iter().map(|link| (link.from, link.to, dot(&link.values, &link.values)));
                if !is_definite(vec![1.0; block.species.len()]) && !is_definite(block.balance(strengths.collect())) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn links_within<'a>(&'a self, block: &'a Block) -> Result<impl Iterator<Item = &'a Link>, Rejection> {
        Ok(self.links()?.iter().filter(|link| block.species.contains(&link.from) && block.species.contains(&link.to)))
    }

    fn joint_operator(&self, block: &Block) -> Result<Vec<f64>, Rejection> {
        let (stencil, cells) = (&self.process.stencil, self.process.cell_count());
        let (pattern, _) = block.structure(stencil);
        let first = |species| cells * block.species.iter().take_while(|&&member| member != species).count();
        let mut values = vec![0.0; pattern.nonzeros()];
        let mut set = |row, column, value| {
            values[pattern.position(row, column).expect("the joint pattern holds the stencil and the links")] = value;
        };
        for &species in &block.species {
            let (operator, first) = (self.operator(species)?, first(species));
            for cell in 0..cells {
                for position in stencil.pattern.column(cell) {
                    set(first + stencil.pattern.rows()[position] as usize, first + cell, operator[position]);
                }
            }
        }
        for link in self.links_within(block)? {
            let (row, column) = (first(link.to), first(link.from));
            link.values.iter().enumerate().for_each(|(cell, &value)| set(row + cell, column + cell, value));
        }
        Ok(values)
    }

    /// The LU factors of a block of `V A`, if it is stable.
    pub(super) fn factor(&self, index: usize) -> Result<&Lu, Rejection> {
        let factorise = || {
            let block = &self.process.network.blocks[index];
            let (pattern, factoriser) = block.structure(&self.process.stencil);
            let factor = match block.species[..] {
                [species] => factoriser.lu(index, self.operator(species)?),
                _ => factoriser.lu(index, &self.joint_operator(block)?),
            };
            // Rounding leaves the last pivot of a singular operator this near zero, on either side.
            let rounding = 16.0 * f64::EPSILON * pattern.size() as f64;
            factor.ok().filter(|lu| lu.smallest_pivot_ratio() > rounding).ok_or_else(|| self.unstable(&block.species))
        };
        lazy(&self.factors[index], factorise).map(|pooled| &**pooled)
    }

    /// Factorises the blocks of the `wanted` species side by side. A failure is kept for whoever needs the factors.
    pub fn factorise_ahead(&self, wanted: impl Fn(usize) -> bool) {
        let blocks = &self.process.network.blocks;
        let wanted: Vec<usize> = (0..blocks.len()).filter(|&index| wanted(blocks[index].species[0])).collect();
        wanted.into_par_iter().for_each(|index| _ = self.factor(index));
    }

    /// Rejects this point because `species` do not settle.
    pub fn unstable(&self, species: &[usize]) -> Rejection {
        let all = &self.process.dynamics.species;
        let names = quoted_list(species.iter().map(|&species| &all[species].name));
        let message =
            format!("the process is unstable: {names} can grow or build up without limit, so it has no stationary law");
        let diagnostic = Diagnostic::input(message)
            .at(&all[species[0]].span)
            .hint(
                "give it a loss that outweighs any growth: `decay`, a coupling that consumes it, or an absorbing edge",
            )
            .hint("`snapshot` describes a process that has not settled");
        Rejection { cause: Cause::Unstable, diagnostic }
    }

    /// `log |V A|` over the blocks of `species`.
    pub fn log_determinant(&self, species: &[usize]) -> Result<f64, Rejection> {
        let blocks = self.process.network.blocks.iter().enumerate();
        let wanted = blocks.filter(|(_, block)| species.contains(&block.species[0]));
        wanted.map(|(index, _)| Ok(self.factor(index)?.log_determinant())).sum()
    }

    /// `A^-1 sources`. Species that are zero and have nothing upstream are neither solved nor checked for stability.
    pub fn steady(&self, sources: Stack) -> Result<Stack, Rejection> {
        self.steady_within(sources, |_| true)
    }

    /// The same, where nothing flows on into the species that are not `wanted`.
    pub fn steady_within(&self, sources: Stack, wanted: impl Fn(usize) -> bool) -> Result<Stack, Rejection> {
        self.downstream(sources, None, wanted)
    }

    /// The same, but `species`, which must be in no cycle, is left with what flows into each cell and feeds nothing.
    pub fn inflow(&self, sources: Stack, species: usize) -> Result<Stack, Rejection> {
        self.downstream(sources, Some(species), |_| true)
    }

    fn downstream(
        &self,
        mut sources: Stack,
        unsolved: Option<usize>,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Stack, Rejection> {
        self.times_volumes(&mut sources);
        let blocks = self.process.network.blocks.iter().enumerate();
        for (index, block) in blocks.filter(|(_, block)| Some(block.species[0]) != unsolved) {
            self.solve_block(index, &mut sources, false)?;
            let leaving = |link: &&Link| block.species.contains(&link.from) && !block.species.contains(&link.to);
            for link in self.links()?.iter().filter(leaving).filter(|link| wanted(link.to)) {
                sources.add_between(link.from, link.to, -1.0, &link.values);
            }
        }
        Ok(sources)
    }

    /// `A'^-1 weights` for the species that are `wanted`, and zero for the rest.
    /// Any species on a chain between two wanted ones must be wanted too.
    pub fn steady_transposed(&self, weights: Stack, wanted: impl Fn(usize) -> bool) -> Result<Stack, Rejection> {
        self.upstream(weights, wanted, None)
    }

    /// The transpose of `inflow`, for weights on `species` alone.
    pub fn inflow_transposed(&self, weights: Stack, species: usize) -> Result<Stack, Rejection> {
        self.upstream(weights, |_| true, Some(species))
    }

    fn upstream(
        &self,
        mut weights: Stack,
        wanted: impl Fn(usize) -> bool,
        unsolved: Option<usize>,
    ) -> Result<Stack, Rejection> {
        for (index, block) in self.process.network.blocks.iter().enumerate().rev() {
            if !wanted(block.species[0]) {
                block.species.iter().for_each(|&species| weights.put(species, Vec::new()));
                continue;
            }
            if Some(block.species[0]) != unsolved {
                self.solve_block(index, &mut weights, true)?;
            }
            let entering = |link: &&Link| block.species.contains(&link.to) && !block.species.contains(&link.from);
            for link in self.links()?.iter().filter(entering).filter(|link| wanted(link.from)) {
                weights.add_between(link.to, link.from, -1.0, &link.values);
            }
        }
        self.times_volumes(&mut weights);
        Ok(weights)
    }

    fn times_volumes(&self, stack: &mut Stack) {
        for species in 0..self.process.species_count() {
            stack.scale_cells(species, &self.process.dynamics.domain.volumes);
        }
    }

    fn solve_block(&self, index: usize, stack: &mut Stack, transposed: bool) -> Result<(), Rejection> {
        let members = &self.process.network.blocks[index].species;
        if members.iter().all(|&species| stack.is_zero(species)) {
            return Ok(());
        }
        let lu = self.factor(index)?;
        let solve =
            |columns: MatMut<f64>| if transposed { lu.solve_transposed_many(columns) } else { lu.solve_many(columns) };
        if let [species] = members[..] {
            solve(stack.matrix_mut(species));
            return Ok(());
        }
        let (mut joint, cells) = (stack.rows(members), self.process.cell_count());
        solve(joint.as_mut());
        for (member, &species) in members.iter().enumerate() {
            stack.matrix_mut(species).copy_from(joint.subrows(member * cells, cells));
        }
        Ok(())
    }
}

pub(crate) fn add_multiple(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}
