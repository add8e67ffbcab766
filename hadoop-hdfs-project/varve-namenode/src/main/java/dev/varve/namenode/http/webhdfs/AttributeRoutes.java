package dev.varve.namenode.http.webhdfs;

import static com.google.common.base.Preconditions.checkArgument;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.POST;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static java.util.Objects.requireNonNullElse;
import static org.apache.hadoop.hdfs.web.JsonUtil.toJsonString;

import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.IOException;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrCodec;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.web.resources.AccessTimeParam;
import org.apache.hadoop.hdfs.web.resources.AclPermissionParam;
import org.apache.hadoop.hdfs.web.resources.ECPolicyParam;
import org.apache.hadoop.hdfs.web.resources.GroupParam;
import org.apache.hadoop.hdfs.web.resources.ModificationTimeParam;
import org.apache.hadoop.hdfs.web.resources.NameSpaceQuotaParam;
import org.apache.hadoop.hdfs.web.resources.OwnerParam;
import org.apache.hadoop.hdfs.web.resources.PermissionParam;
import org.apache.hadoop.hdfs.web.resources.ReplicationParam;
import org.apache.hadoop.hdfs.web.resources.StoragePolicyParam;
import org.apache.hadoop.hdfs.web.resources.StorageSpaceQuotaParam;
import org.apache.hadoop.hdfs.web.resources.StorageTypeParam;
import org.apache.hadoop.hdfs.web.resources.XAttrEncodingParam;
import org.apache.hadoop.hdfs.web.resources.XAttrNameParam;
import org.apache.hadoop.hdfs.web.resources.XAttrSetFlagParam;
import org.apache.hadoop.hdfs.web.resources.XAttrValueParam;
import org.jspecify.annotations.Nullable;

/** Reads and sets owners, modes, times, ACLs, extended attributes, quotas and policies. */
final class AttributeRoutes {
  private final Configuration conf;
  private final ClientProtocol clientProtocol;

  AttributeRoutes(Configuration conf, ClientProtocol clientProtocol) {
    this.conf = conf;
    this.clientProtocol = clientProtocol;
  }

  List<Route> routes() {
    return Stream.of(basicRoutes(), aclRoutes(), xAttrRoutes(), quotaRoutes(), policyRoutes())
        .flatMap(List::stream)
        .toList();
  }

  private List<Route> basicRoutes() {
    return List.of(
        PUT.op("SETREPLICATION", this::setReplication),
        PUT.action("SETOWNER", this::setOwner),
        PUT.action(
            "SETPERMISSION",
            request ->
                clientProtocol.setPermission(
                    request.path(), request.get(PermissionParam.class).getDirFsPermission())),
        PUT.action(
            "SETTIMES",
            request ->
                clientProtocol.setTimes(
                    request.path(),
                    requireNonNullElse(request.get(ModificationTimeParam.class).getValue(), -1L),
                    requireNonNullElse(request.get(AccessTimeParam.class).getValue(), -1L))));
  }

  private List<Route> aclRoutes() {
    return List.of(
        GET.op(
            "GETACLSTATUS",
            request -> Response.json(toJsonString(clientProtocol.getAclStatus(request.path())))),
        PUT.action("SETACL", request -> clientProtocol.setAcl(request.path(), acl(request, true))),
        PUT.action(
            "MODIFYACLENTRIES",
            request -> clientProtocol.modifyAclEntries(request.path(), acl(request, true))),
        PUT.action(
            "REMOVEACLENTRIES",
            request -> clientProtocol.removeAclEntries(request.path(), acl(request, false))),
        PUT.action("REMOVEDEFAULTACL", request -> clientProtocol.removeDefaultAcl(request.path())),
        PUT.action("REMOVEACL", request -> clientProtocol.removeAcl(request.path())));
  }

  private List<Route> xAttrRoutes() {
    return List.of(
        GET.op("GETXATTRS", this::getXAttrs),
        GET.op(
            "LISTXATTRS",
            request -> Response.json(toJsonString(clientProtocol.listXAttrs(request.path())))),
        PUT.action(
            "SETXATTR",
            request ->
                clientProtocol.setXAttr(
                    request.path(),
                    xAttr(request, request.get(XAttrValueParam.class).getXAttrValue()),
                    request.required(XAttrSetFlagParam.class).getFlag())),
        PUT.action(
            "REMOVEXATTR",
            request -> clientProtocol.removeXAttr(request.path(), xAttr(request, null))));
  }

  private List<Route> quotaRoutes() {
    return List.of(
        GET.op(
            "GETQUOTAUSAGE",
            request -> Response.json(toJsonString(clientProtocol.getQuotaUsage(request.path())))),
        PUT.action(
            "SETQUOTA",
            request ->
                clientProtocol.setQuota(
                    request.path(),
                    request.required(NameSpaceQuotaParam.class).getValue(),
                    request.required(StorageSpaceQuotaParam.class).getValue(),
                    null)),
        PUT.action(
            "SETQUOTABYSTORAGETYPE",
            request ->
                clientProtocol.setQuota(
                    request.path(),
                    HdfsConstants.QUOTA_DONT_SET,
                    request.required(StorageSpaceQuotaParam.class).getValue(),
                    request.required(StorageTypeParam.NAME, StorageType::parseStorageType))));
  }

  private List<Route> policyRoutes() {
    return List.of(
        GET.op(
            "GETSTORAGEPOLICY",
            request ->
                Response.json(toJsonString(clientProtocol.getStoragePolicy(request.path())))),
        PUT.action(
            "SETSTORAGEPOLICY",
            request ->
                clientProtocol.setStoragePolicy(
                    request.path(), request.required(StoragePolicyParam.NAME))),
        POST.action(
            "UNSETSTORAGEPOLICY", request -> clientProtocol.unsetStoragePolicy(request.path())),
        PUT.action(
            "SATISFYSTORAGEPOLICY", request -> clientProtocol.satisfyStoragePolicy(request.path())),
        GET.op(
            "GETECPOLICY",
            request ->
                Response.json(toJsonString(clientProtocol.getErasureCodingPolicy(request.path())))),
        PUT.action(
            "SETECPOLICY",
            request ->
                clientProtocol.setErasureCodingPolicy(
                    request.path(), request.required(ECPolicyParam.NAME))),
        POST.action(
            "UNSETECPOLICY", request -> clientProtocol.unsetErasureCodingPolicy(request.path())));
  }

  private Response setReplication(Request request) throws IOException {
    short replication = request.get(ReplicationParam.class).getValue(conf);
    return Response.json("boolean", clientProtocol.setReplication(request.path(), replication));
  }

  private void setOwner(Request request) throws IOException {
    String owner = request.get(OwnerParam.class).getValue();
    String group = request.get(GroupParam.class).getValue();
    checkArgument(owner != null || group != null, "Both owner and group are empty.");
    clientProtocol.setOwner(request.path(), owner, group);
  }

  private Response getXAttrs(Request request) throws IOException {
    XAttrCodec encoding = request.get(XAttrEncodingParam.class).getEncoding();
    List<String> names =
        request.all(XAttrNameParam.NAME).stream().filter(name -> !name.isEmpty()).toList();
    List<XAttr> found =
        clientProtocol.getXAttrs(
            request.path(), names.isEmpty() ? null : XAttrHelper.buildXAttrs(names));
    return Response.json(toJsonString(found, requireNonNullElse(encoding, XAttrCodec.TEXT)));
  }

  private static List<AclEntry> acl(Request request, boolean withPermissions) {
    return request.required(AclPermissionParam.class).getAclPermission(withPermissions);
  }

  private static XAttr xAttr(Request request, byte @Nullable [] value) {
    return XAttrHelper.buildXAttr(request.required(XAttrNameParam.class).getXAttrName(), value);
  }
}
