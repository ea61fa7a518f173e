(** * Weights for the comparison, as polynomials in time on equal pieces, from the last piece to the first *)
Require Export Walks Tables.

(** If no partial sum of its coefficients is negative, nor is a polynomial on [0, 1]. *)
Fixpoint partial_sums (sum : Exact.t) (p : polynomial) : bool :=
  match p with
  | Const c => Exact.leb Exact.zero (Exact.add sum c)
  | Horner _ (Const c) b => let sum := Exact.add sum c in Exact.leb Exact.zero sum &&& partial_sums sum b
  | _ => false
  end.

Lemma leb_sound a b : Exact.leb a b = true -> real a <= real b.
Proof. now destruct (Exact.leb_spec a b). Qed.

Lemma partial_sums_sound r p : 0 <= r <= 1 -> forall sum, partial_sums sum p = true -> 0 <= real sum + value
  (fun _ => r) p.
Proof.
  intros range. induction p as [c|i [c|] _ b IH]; intros sum; cbn [partial_sums value];
    [intros H%leb_sound | intros (H%leb_sound & ?%IH)%both | easy]; rewrite Exact.real_add, ?Exact.real_zero in *; nra.
Qed.

Fixpoint at_one (p : polynomial) : Exact.t :=
  match p with Const c => c | Horner _ a b => Exact.add (at_one a) (at_one b) end.

Section Weights.
  Context (n : nat) (M : list (list number)) (span : Exact.t) (G : nat -> Exact.t).
  Let backward := Const (Exact.neg (Exact.inv span)).

  (** A piece lists each weight's coefficients from degree 1 on. *)
  Fixpoint weighed (v : nat -> Exact.t) (pieces : list (list (list number))) : bool :=
    match pieces with
    | [] => below n (fun j => Exact.leb Exact.zero (v j) &&& Exact.leb (v j) (G j))
    | piece :: pieces =>
      let higher j := fold_right (fun c => horner 1 (Const (exact c))) nought (nth j piece []) in
      let each := listing n (fun j => horner 1 (Const (v j)) (higher j)) in let l j := nth j each nought in
      let excess j := add (chained (fun _ => backward) (l j)) (weighted n (fun i => exacts2 M i j) l) in
      below n (fun j => all (partial_sums Exact.zero) [l j; sub (Const (G j)) (l j); neg (excess j)])
      &&& weighed (fun j => at_one (l j)) pieces
    end.

  Lemma weighed_sound pieces : 0 < real span -> forall v, weighed v pieces = true ->
    weighs n (real_table M) (INR (length pieces) * real span) (real_vector v) (real_vector G).
  Proof.
    intros positive. induction pieces as [|piece pieces IH]; intros v; cbn [weighed length].
    - intros ok. set (d j := - transposed n (real_table M) (real_vector v) j).
      exists (fun t j => real_vector v j + t * d j), (fun _ => d). intros j own. split; [ring|]. intros t range.
      replace t with 0 by (simpl in range; lra). split; [apply moves_line|].
      destruct (both _ _ (below_sound _ _ _ ok own)) as (?%leb_sound & ?%leb_sound). rewrite Exact.real_zero in *.
      split; [unfold real_vector; lra|].
      enough (transposed n (real_table M) (fun j => real_vector v j + 0 * d j) j = - d j) by lra.
      unfold d at 2. rewrite Ropp_involutive. apply dot_eq. intros. ring.
    - set (each := listing n _). intros (ok & (later & later' & rest)%IH)%both. rewrite S_INR.
      set (at' := fun t (_ : BinNums.positive) => 0 + t * - / real span).
      exists (fun t j => if Rle_dec (- real span) t then value (at' t) (nth j each nought)
        else later (real span + t) j).
      exists (fun t j => if Rle_dec (- real span) t then value (at' t) (chained (fun _ => backward) (nth j each nought))
                         else later' (real span + t) j).
      intros j own. destruct (rest j own) as (meet & earlier). split.
      { destruct (Rle_dec _ _); [|lra]. unfold each. rewrite value_listing, value_horner by easy.
        unfold at', real_vector. simpl. ring. }
      intros t range. split.
      + apply (moves_joined _ (fun t => value (at' t) _) (fun t => later (real span + t) j)).
        * rewrite Rplus_opp_r, meet. unfold real_vector, at'. replace (0 + _) with 1 by (field; lra).
          induction (nth j each nought) as [|i a A b B]; cbn [value at_one];
            [easy | rewrite Exact.real_add, A, B; ring].
        * intros _. apply (moves_chained at' t _ _ []). intros i _. cbn [backward value].
        rewrite Exact.real_neg, Exact.real_inv.
          apply moves_line.
        * intros ?. apply (moves_shifted (fun t => later t j)), earlier. lra.
      + destruct (Rle_dec _ _); [|apply earlier; lra].
        assert (share : 0 <= 0 + t * - / real span <= 1)
          by (pose proof (Rinv_0_lt_compat _ positive); assert (real span * / real span = 1) by (field; lra); nra).
        pose proof (all_sound _ _ _ (fun p => partial_sums_sound _ p share _) (below_sound _ _ _ ok own)) as H.
        rewrite !Forall_cons_iff, value_sub, value_neg, value_add, value_weighted, Exact.real_zero, dot_comm in H.
        unfold at', transposed, real_table, real_vector in *. cbn [value] in H. lra.
  Qed.
End Weights.
