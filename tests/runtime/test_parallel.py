"""Data that travels between ranks has no limit of size, even where one MPI message has."""

import pickle

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_slgfem.runtime import parallel

pytestmark = pytest.mark.mpi
LIMIT = 10_000


def limited(method):
    def call(comm, data):
        if len(pickle.dumps(data)) > LIMIT:
            raise OverflowError("the message is too long")
        return method(comm, data)

    return call


class Limited(MPI.Intracomm):
    """Stands for MPI 3, whose pickled messages end at 2 GiB."""

    allreduce = limited(MPI.Intracomm.allreduce)
    alltoall = limited(MPI.Intracomm.alltoall)

    def bcast(self, data):
        data = MPI.Intracomm.bcast(self, data)
        return limited(lambda comm, data: data)(self, data)


COMM = Limited(MPI.COMM_WORLD)
LARGE = np.arange(60_000.0).reshape(3, -1).T


@pytest.fixture(autouse=True)
def limited_messages(monkeypatch):
    monkeypatch.setitem(parallel._LASTING, tuple(range(COMM.size)), COMM)


def test_a_large_result_of_rank_0_reaches_all():
    values = parallel.on_root(COMM, lambda: np.ma.masked_less(LARGE, 5))
    assert np.array_equal(values.data, LARGE) and values.mask.sum() == 5
    values = parallel.on_root(COMM, LARGE.copy)
    assert np.array_equal(values, LARGE) and values.flags.writeable


def test_large_parcels_arrive_in_the_order_of_their_senders():
    parcels = [(rank, LARGE * COMM.rank + rank) for rank in range(COMM.size)]
    expected = [LARGE * sender + COMM.rank for sender in range(COMM.size)]
    assert np.array_equal(parallel.deliver(COMM, parcels), expected)


@pytest.mark.parametrize("array", [LARGE, LARGE[:0], LARGE[0, :1].astype(int) + 2])
def test_arrays_are_summed_in_pieces(array, monkeypatch):
    monkeypatch.setattr(parallel, "_PIECE_BYTES", LIMIT * 7 // 10)
    own = array * (COMM.rank + 1)
    total = parallel.summed(COMM, own)
    assert np.array_equal(total, array * sum(range(COMM.size + 1))) and total.dtype == array.dtype
    assert np.array_equal(own, array * (COMM.rank + 1))
